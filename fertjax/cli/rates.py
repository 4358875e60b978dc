"""`fertjax rates`: survey files in, the figures of their published reports out."""

import argparse

import fertjax
from fertjax.cli.common import add_survey_argument, given_options, print_table
from fertjax.cli.input_options import add_reading_options, add_selection_options, survey_options

SUMMARY = "fertility rates, mean children ever born, birth intervals and checks of data quality"
DESCRIPTION = f"Write as CSV: {SUMMARY}."
EXAMPLE = "example:histories --by residence --out rates.csv"
EVERYDAY = ("--by", "--where", "--months")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_survey_argument(parser)
    parser.add_argument("--out", metavar="FILE", help="a .csv file or a folder (default: standard output)")
    parser.add_argument(
        "--months",
        default="1-36",
        metavar="RANGE",
        help="the rates' months before the interview (default: 1-36)",
    )
    parser.add_argument("--single-ages", action="store_true", help="rates for single years of age, not five")
    add_selection_options(parser.add_argument_group("choosing women"))
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the table of estimates."""
    from fertjax.report.surveys import rates_answer
    from fertjax.runtime.table_file import check_table_file

    if arguments.out is not None:
        check_table_file(arguments.out, "rates", arguments.surveys)
    options = survey_options(arguments) | given_options(arguments, ("months", "single_ages"))
    table = fertjax.rates(arguments.surveys, progress=not arguments.quiet, **options)
    print_table(table, lambda: rates_answer(table, arguments.surveys, arguments.by or []), arguments, "rates")
