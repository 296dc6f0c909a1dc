"""Correctors, one a file: from the prediction x_{k|k−1} to x_k."""
