"""`fertjax decompose`: estimates in, each decline's two parts out."""

import argparse
from typing import Any

import fertjax
from fertjax.cli.common import given_options, print_result
from fertjax.cli.table_options import add_file_options, table_options

SUMMARY = "split each decline between stopping at a target and the parity-independent mean"
DESCRIPTION = f"From the mixture, {SUMMARY}."
EXAMPLE = "example:table-s2 --out declines"
EVERYDAY = ("--pair", "--by", "--min-decline")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("estimates", metavar="ESTIMATES", help="a fit's folder, or a table like example:table-s2")
    add("--out", required=True, metavar="DIR", help="the folder to write into")
    add_decline_options(parser)
    add(
        "--by", action="append", metavar="COLUMN", help="a series for each value within a country; repeatable"
    )
    add(
        "--families",
        action="store_true",
        help="fit each decline's ends again under the families cmp and poisson",
    )
    add("--curves", action="store_true", help="follow the curves of a fit that was made with --smooth")
    add_file_options(parser.add_argument_group("reading a table"))


def add_decline_options(group: Any) -> None:
    """The flags that choose the declines."""
    add = group.add_argument
    add(
        "--pair",
        dest="pairs",
        nargs=2,
        action="append",
        metavar=("FIRST", "LAST"),
        help="compare these two: surveys by name, or cohorts or years as US:1888; repeatable",
    )
    add("--min-decline", type=float, metavar="CHILDREN", help="the least fall that counts (default: 0.5)")
    add("--keep-flagged", action="store_true", default=None, help="use surveys whose status is not ok")


def decline_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags above that the user gave, as keyword options."""
    return given_options(arguments, ("pairs", "min_decline", "keep_flagged"))


def run(arguments: argparse.Namespace) -> None:
    """Write the tables."""
    options = decline_options(arguments) | table_options(arguments)
    options |= {"families": arguments.families, "curves": arguments.curves, "progress": not arguments.quiet}
    result = fertjax.decompose(arguments.estimates, arguments.out, by=arguments.by, **options)
    filled = [name for name in ("decomposition", "eras", "correlations") if len(getattr(result, name))]
    print_result(result, arguments, f"{filled[0]}.csv" if filled else "run.json")
