"""Durable state: a journal of messages on top of snapshots of the keys, in SQLite."""
