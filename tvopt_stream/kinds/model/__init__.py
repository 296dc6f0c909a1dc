"""`kind = "model"`: an optimisation model that is written as algebra in the config."""
