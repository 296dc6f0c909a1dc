"""Online forecasts of a model's fields. They have no settings."""
