"""`fertjax period`: parity progression and birth intervals by period, after Timæus and Moultrie (2020)."""

import argparse

import fertjax
from fertjax.cli.classify import add_result_options
from fertjax.cli.common import DEVICE, add_survey_argument, print_result
from fertjax.cli.input_options import add_reading_options, add_selection_options, survey_options
from fertjax.periods.settings import CLOSURE

_OPTIONS = (
    "seed",
    "paper",
    "closure",
    "paper_model",
    "refit",
    "un_tfr",
    "regions",
    "figures",
    "min_decline",
    "device",
)
SUMMARY = "period parity progression and birth intervals, and their pathway (Timaeus and Moultrie 2020)"
DESCRIPTION = f"Estimate {SUMMARY}."
EXAMPLE = "example:histories --out pathways"
EVERYDAY = ("--by", "--where", "--figures")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_survey_argument(parser)
    add_result_options(parser)
    add = parser.add_argument
    add("--un-tfr", metavar="TABLE", help="compare with these rates: population, period_start, un_tfr")
    add(
        "--closure",
        type=int,
        default=CLOSURE,
        metavar="MONTHS",
        help=f"the longest birth interval (default: {CLOSURE})",
    )
    add(
        "--paper",
        action="store_true",
        help="as the authors' code does, which can turn a fall into a rise; it warns of the difference",
    )
    add("--paper-model", action="store_true", help="the paper's regression, which fakes a slight decline")
    add("--seed", type=int, default=0, help="for the probabilities of the classes (default: 0)")
    add("--device", **DEVICE)
    add_selection_options(parser.add_argument_group("choosing women"))
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and show the pathways."""
    options = survey_options(arguments) | {name: getattr(arguments, name) for name in _OPTIONS}
    print_result(
        fertjax.period(arguments.surveys, arguments.out, progress=not arguments.quiet, **options), arguments
    )
