"""`fertjax tabulate`: survey files or tables in, a histogram table out."""

import argparse

import fertjax
from fertjax.cli.common import print_csv
from fertjax.cli.input_options import add_input_options, input_options

SUMMARY = "count the women of survey files by their number of children, or show how a table is understood"
DESCRIPTION = f"Write as CSV: {SUMMARY}."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "surveys",
        nargs="+",
        metavar="SURVEY",
        help="a survey file, histogram table, zip, folder, pattern or example:NAME",
    )
    parser.add_argument("--seed", type=int, default=0, help="for the subsamples of --paper (default: 0)")
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the long histogram table."""
    print_csv(fertjax.tabulate(arguments.surveys, **input_options(arguments)))
