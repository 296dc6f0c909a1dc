"""Pretend devices that speak MQTT or write JSON Lines."""
