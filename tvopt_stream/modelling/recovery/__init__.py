"""Frames that the first solve did not settle: soft constraints give way, or a conflict shows."""
