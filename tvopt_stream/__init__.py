"""Track the optimum of a problem that keeps moving."""
