"""Failures that reach the user as one message, without a traceback."""


class Failure(Exception):
    """The work could not be done; the text says why and what to do."""

    exit_code = 1


class ConfigError(Failure):
    """The config or the call is wrong; the text names the key."""

    exit_code = 2
