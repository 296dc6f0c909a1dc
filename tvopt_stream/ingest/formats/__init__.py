"""Payload formats: from bytes to documents."""
