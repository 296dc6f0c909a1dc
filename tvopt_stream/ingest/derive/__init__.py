"""`derive`: new fields, computed from others."""
