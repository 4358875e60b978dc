"""`fertjax families`: which family and which targets predict each survey best."""

import argparse

import fertjax
from fertjax.cli.common import print_result
from fertjax.cli.fit_options import add_histogram_arguments, add_sampling_options, fit_options
from fertjax.cli.input_options import add_input_options, input_options

SUMMARY = "compare families and sets of targets by cross-validation, in every survey"
DESCRIPTION = f"Write families.csv, ranking.csv and run.json: {SUMMARY}."
EXAMPLE = "example:senegal --out families"
EVERYDAY = ("--family", "--targets")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_histogram_arguments(parser)
    add = parser.add_argument_group("the models: each family with each set of targets").add_argument
    add("--family", action="append", metavar="NAME", help="repeat it (default: negbin, cmp and poisson)")
    add(
        "--targets", action="append", metavar="LIST", help="0-5 (default), 0,2,3, or none; repeat it for more"
    )
    add("--prior", action="append", metavar="SPEC", help="each term goes to the models with its parameter")
    add_sampling_options(parser)
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit each model, write, and show the ranking."""
    options = input_options(arguments) | fit_options(arguments)
    print_result(fertjax.families(arguments.inputs, arguments.out, **options), arguments, "families.csv")
