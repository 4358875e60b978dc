"""`fertjax compare`: every method on the same surveys."""

import argparse

import fertjax
from fertjax.cli.common import DEVICE, given_options, print_result
from fertjax.cli.input_options import add_reading_options, add_selection_options, input_options
from fertjax.cli.table_options import add_table_options

SUMMARY = "run the mixture, cohort, period and mechanisms methods, and set their verdicts side by side"
DESCRIPTION = f"{SUMMARY.capitalize()}."
EXAMPLE = "example:histories --out comparison"
EVERYDAY = ("--by", "--where")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="survey files, histogram tables, or example:NAME")
    add("--out", required=True, metavar="DIR", help="the folder for the tables and the report")
    add(
        "--min-decline",
        type=float,
        metavar="CHILDREN",
        help="the smallest fall in fertility that gets a mechanism (default: 0.5)",
    )
    add("--seed", type=int, default=0, help="for the sampler, the bootstrap and the draws (default: 0)")
    add("--device", **DEVICE)
    women = parser.add_argument_group("choosing women")
    add_selection_options(women)
    women.add_argument("--ages", metavar="RANGE", help="the ages of the mixture's women (default: 45-49)")
    add_table_options(parser)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and show the verdicts."""
    options = input_options(arguments) | given_options(arguments, ("seed", "min_decline", "device"))
    print_result(
        fertjax.compare(arguments.inputs, arguments.out, progress=not arguments.quiet, **options), arguments
    )
