"""Sparkplug B: its topics, its protobuf messages, their metrics, and a host that reads them."""
