"""A cluster's log and snapshots, in NATS JetStream."""
