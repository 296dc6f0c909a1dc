"""`beta` and `zeta`, found online when they are left out.

`benchmarks/tracking.py` is the test of the constants here.
"""
