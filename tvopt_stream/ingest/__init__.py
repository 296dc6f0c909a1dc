"""From bytes to fields to time-stamped frames."""
