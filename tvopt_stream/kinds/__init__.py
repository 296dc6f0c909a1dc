"""The kinds of problem. Each is a `config.kind.Kind`, and one line in `registry`."""
