"""Files as a source of messages: tables, JSON Lines and recordings."""
