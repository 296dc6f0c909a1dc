"""From a model's expressions to a `Program`, whose data are CasADi functions of the fields."""
