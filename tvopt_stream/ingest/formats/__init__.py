"""Payload formats: from bytes to raw records. Each is a `base.Format` named in `registry`."""
