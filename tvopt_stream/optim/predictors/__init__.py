"""Predictors, one a file: from x_k to x_{k+1|k}. `optim/assembly.py` lists them by name."""
