"""Time stamps: from fields to seconds."""
