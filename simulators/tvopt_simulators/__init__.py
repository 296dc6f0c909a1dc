"""Simulated devices that speak MQTT or write JSON Lines."""
