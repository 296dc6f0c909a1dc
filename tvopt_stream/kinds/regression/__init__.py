"""`kind = "regression"`: the soft sensor."""
