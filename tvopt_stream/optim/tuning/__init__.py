"""`beta` and `zeta`, found online when they are left out."""
