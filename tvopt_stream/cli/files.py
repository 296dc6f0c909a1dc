"""What the commands that read a data file share."""

import argparse
import re


def add_encoding(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--encoding",
        type=_encoding,
        help="the file's code page, such as cp1251; UTF-8 and UTF-16 are recognised",
    )


def printable(text: str) -> str:
    """A file's or a device's text, with no control character left to act on the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"no text encoding is called {name!r}") from None
    return name
