"""`tvopt-stream init`: a working config from a sample file or a live topic."""

import argparse

from tvopt_stream.cli.common import add_file_options, positive_seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    sample = parser.add_argument_group("the sample: a file, or else a live topic")
    sample.add_argument("file", metavar="FILE", nargs="?", help="any file that replay takes")
    sample.add_argument("--topic", help="the topic filter to listen to, and to write in the config")
    sample.add_argument(
        "--url", help="the broker; TVOPT_MQTT__* variables give credentials and TLS"
    )
    sample.add_argument(
        "--seconds", type=positive_seconds, default=5.0, help="how long to listen (default: 5)"
    )
    add_file_options(sample)

    choices = parser.add_argument_group("choices, each made from the sample if left out")
    choices.add_argument("--target", metavar="FIELD", help="what to estimate (default: ask)")
    for flag, meaning in (("--features", "what to estimate it from"), ("--time", "the time")):
        choices.add_argument(flag, metavar="A,B", action="append", help=meaning)
    choices.add_argument("--date-order", choices=("day-first", "month-first"), help="of 10/03/2004")
    choices.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="of 1,234: . or ,")
    choices.add_argument("--timezone", metavar="ZONE", help="of the times, such as Europe/Rome")
    choices.add_argument(
        "--columns",
        metavar="A,B",
        type=lambda text: [name.strip() for name in text.split(",")],
        help="names for a table that has no header",
    )

    tag = parser.add_argument_group("for ranges from a tag to its anchors")
    tag.add_argument(
        "--anchors",
        metavar="NAME=X,Y[,Z]",
        action="append",
        help="their positions, or a table with the columns anchor, x, y and z (default: ask)",
    )
    tag.add_argument("--height", metavar="Z", type=float, help="the tag's z, if it is known")

    result = parser.add_argument_group("the config")
    result.add_argument(
        "-o",
        "--output",
        metavar="PATH",
        default="tvopt.toml",
        help="default: %(default)s; - is stdout",
    )
    result.add_argument("--force", action="store_true", help="overwrite that file if it exists")
    result.add_argument("--stream", metavar="NAME", default="main", help="default: %(default)s")


def execute(arguments: argparse.Namespace) -> int:
    from tvopt_stream.cli.init.session import init

    return init(arguments)
