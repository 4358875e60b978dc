"""`fertjax tabulate`: survey files in, a histogram table out."""

import argparse
import sys
from typing import Any

from fertjax.cli.survey_options import add_reading_options, add_tabulation_options, survey_options


def add_parser(commands: Any) -> None:
    """Register the command."""
    summary = "count the women of survey files by their number of children"
    parser = commands.add_parser("tabulate", help=summary, description=f"Write as CSV: {summary}.")
    add_survey_argument(parser)
    parser.add_argument("--seed", type=int, default=0, help="for the subsamples of --paper (default: 0)")
    add_tabulation_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def add_survey_argument(parser: argparse.ArgumentParser) -> None:
    """The inputs of a command that needs a row for each woman."""
    parser.add_argument(
        "surveys",
        nargs="+",
        metavar="SURVEY",
        help="a survey file, zip, folder, pattern or example:histories",
    )


def print_csv(table: Any) -> None:
    """Write to standard output in UTF-8, whatever the console's own encoding."""
    from fertjax.runtime.output import csv_text

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(csv_text(table))
    sys.stdout.flush()


def run(arguments: argparse.Namespace) -> None:
    """Print the long histogram table."""
    from fertjax.data.inputs import tabulate

    print_csv(tabulate(arguments.surveys, **survey_options(arguments)))
