"""`fertjax tabulate`: survey files or tables in, a histogram table out."""

import argparse

import fertjax
from fertjax.cli.common import print_table
from fertjax.cli.input_options import add_input_options, input_options

SUMMARY = "count the women of survey files by their number of children, or show how a table is understood"
DESCRIPTION = f"Write as CSV: {SUMMARY}."
EXAMPLE = "example:histories --by residence --out histograms.csv"
EVERYDAY = ("--ages", "--by", "--where")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "surveys",
        nargs="+",
        metavar="SURVEY",
        help="a survey file, histogram table, zip, folder, pattern or example:NAME",
    )
    parser.add_argument("--seed", type=int, default=0, help="for the subsamples of --paper (default: 0)")
    parser.add_argument("--out", metavar="FILE", help="a .csv file or a folder (default: standard output)")
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the long histogram table."""
    from fertjax.report.surveys import histograms_answer
    from fertjax.runtime.table_file import check_table_file

    if arguments.out is not None:
        check_table_file(arguments.out, "histograms", arguments.surveys)
    table = fertjax.tabulate(arguments.surveys, progress=not arguments.quiet, **input_options(arguments))
    print_table(table, lambda: histograms_answer(table, arguments.surveys), arguments, "histograms")
