"""`auto` for a position from ranges: Kalman filters that weigh each range as it comes.

`benchmarks/localization.py` chose the constants that give no other reason.
"""
