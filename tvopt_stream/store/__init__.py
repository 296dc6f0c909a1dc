"""Durable state: a log of messages and snapshots of keys, in SQLite or in JetStream."""
