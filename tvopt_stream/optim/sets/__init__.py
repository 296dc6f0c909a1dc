"""Convex sets, one a file: each has a projection and a linear oracle."""
