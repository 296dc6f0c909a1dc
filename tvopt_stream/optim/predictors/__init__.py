"""Predictors, one a file: from x_k to x_{k+1|k}. `optim/registry.py` lists them by name."""
