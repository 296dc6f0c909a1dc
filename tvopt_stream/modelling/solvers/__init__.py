"""Existing solvers behind one interface. None keeps anything from one solve to the next."""
