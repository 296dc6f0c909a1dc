"""How messages reach the engine and predictions leave it."""
