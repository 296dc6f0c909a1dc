"""The MQTT client side: one durable link a stream."""
