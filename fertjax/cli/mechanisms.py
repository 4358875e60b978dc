"""`fertjax mechanisms`: the children of a decline that are due to each mechanism."""

import argparse

import fertjax
from fertjax.cli.common import DEVICE, add_survey_argument, given_options, print_result
from fertjax.cli.input_options import add_reading_options, add_selection_options, survey_options

SUMMARY = "split a decline among first births, stopping, spacing and postponement (fertjax's own model)"
DESCRIPTION = (
    "Split a decline among first births, stopping, spacing and postponement, from birth histories. The model "
    "is fertjax's own, and has not been peer-reviewed."
)
EXAMPLE = "example:histories --out why"
EVERYDAY = ("--by", "--where", "--start", "--end", "--figures")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_survey_argument(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="DIR", help="the folder for the tables and the report")
    add("--start", type=int, metavar="YEAR", help="default: when the oldest women were 30")
    add("--end", type=int, metavar="YEAR", help="default: three years before the last interviews")
    add("--figures", action="store_true", help="also write each figure as PNG and PDF")
    add("--seed", type=int, default=0, help="for the intervals and the checks (default: 0)")
    add("--device", **DEVICE)
    add(
        "--tile",
        type=int,
        metavar="N",
        help="searches that a device takes at a time (default: 1; 32 on a GPU)",
    )
    add_selection_options(parser.add_argument_group("choosing women"))
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and show each population's parts."""
    options = survey_options(arguments) | given_options(
        arguments, ("start", "end", "figures", "seed", "device", "tile")
    )
    print_result(
        fertjax.mechanisms(arguments.surveys, arguments.out, progress=not arguments.quiet, **options),
        arguments,
    )
