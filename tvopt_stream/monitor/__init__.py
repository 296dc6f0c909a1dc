"""Metrics, health, the live page and logs."""
