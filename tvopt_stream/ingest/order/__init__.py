"""The order and the pace of one key's frames."""
