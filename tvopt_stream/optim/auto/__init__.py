"""`method = "auto"`: lanes that race, each judged by the frames that came after its prediction.

`benchmarks/tracking.py` is the test of the constants here.
"""
