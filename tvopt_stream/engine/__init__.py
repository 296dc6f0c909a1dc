"""Streams and their keys: one tracker a key, counted outcomes and durable state."""
