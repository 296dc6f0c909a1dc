"""From a model's frame to the next frame's point: the paper's methods, and the race of `auto`."""
