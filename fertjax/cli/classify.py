"""`fertjax classify`: the last step of `fertjax period`, alone."""

import argparse

import fertjax
from fertjax.cli.common import given_options, print_result
from fertjax.periods.settings import MIN_DECLINE

SUMMARY = "name the pathways to low fertility, from the tables of `period`"
DESCRIPTION = f"{SUMMARY.capitalize()}."
EXAMPLE = "pathways --out classes"
EVERYDAY = ("--regions", "--figures")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "tables",
        metavar="DIR",
        help="a folder with indicators.csv, indicators_by_parity.csv and rates_by_duration.csv",
    )
    add_result_options(parser)
    parser.add_argument("--encoding", metavar="NAME", help="of tables that are not in UTF-8, as cp1252")


def add_result_options(parser: argparse.ArgumentParser) -> None:
    """The flags that `period` has too."""
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder for the tables and the report")
    add("--figures", action="store_true", help="also write the figures, of every population, as PNG and PDF")
    add(
        "--refit",
        action="store_true",
        help="fit the lines of long and short intervals to these populations, instead of using the paper's",
    )
    add(
        "--min-decline",
        type=float,
        default=MIN_DECLINE,
        metavar="CHILDREN",
        help=f"the smallest fall in total fertility that gets a pathway (default: {MIN_DECLINE})",
    )
    add("--regions", metavar="TABLE", help="group the figures by this table's columns population and region")


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and show the pathways."""
    options = given_options(arguments, ("refit", "regions", "encoding", "figures", "min_decline"))
    print_result(
        fertjax.classify(arguments.tables, arguments.out, progress=not arguments.quiet, **options), arguments
    )
