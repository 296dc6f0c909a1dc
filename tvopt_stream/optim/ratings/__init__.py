"""Ratings predicted from all history: offsets by id, blended with the window's factorization.

The MovieLens table of `benchmarks/methods.py` chose the constants.
"""
