"""Online regression: a drifting model that estimates a target before the target is seen."""
