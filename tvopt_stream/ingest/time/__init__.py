"""Time stamps: reading them, and putting frames in their order."""
