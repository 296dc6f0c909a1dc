"""How a user adds an optional part of the package."""

import shlex
import sys


def install_command(extra: str) -> str:
    """The command that adds this extra to the running installation.

    It names this very Python, whose pip finds the package installed and fetches only the extra's
    dependencies. Any other pip would look for the package on PyPI, where it is not.
    """
    return f"{shlex.quote(sys.executable)} -m pip install 'tvopt-stream[{extra}]'"
