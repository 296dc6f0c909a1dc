"""Workers that share the keys, over NATS JetStream.

    MQTT → bridge → a log for each partition → the partition's owner → MQTT
                                                    └→ saved state and position

Heartbeats say which worker should do what. Safety never rests on them: every write is a
compare-and-swap in JetStream, which fails once another worker has claimed the subject.
"""
