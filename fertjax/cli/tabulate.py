"""`fertjax tabulate`: survey files in, a histogram table out."""

import argparse

import fertjax
from fertjax.cli.common import add_survey_argument, print_csv
from fertjax.cli.input_options import add_reading_options, add_tabulation_options, survey_options

SUMMARY = "count the women of survey files by their number of children"
DESCRIPTION = f"Write as CSV: {SUMMARY}."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_survey_argument(parser)
    parser.add_argument("--seed", type=int, default=0, help="for the subsamples of --paper (default: 0)")
    add_tabulation_options(parser)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Print the long histogram table."""
    print_csv(fertjax.tabulate(arguments.surveys, **survey_options(arguments)))
