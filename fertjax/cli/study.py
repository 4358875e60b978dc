"""`fertjax study`: histograms or surveys in, the whole of Hruschka et al. (2019) out."""

import argparse

import fertjax
from fertjax.cli.common import print_result
from fertjax.cli.decompose import add_decline_options, decline_options
from fertjax.cli.fit_options import add_fit_options, add_histogram_arguments, add_pooling_options, fit_options
from fertjax.cli.input_options import add_input_options, input_options

SUMMARY = "fit the mixture, test it, split each decline, and write figures and a report"
DESCRIPTION = (
    f"Every analysis of Hruschka et al. (2019): {SUMMARY}. --paper also runs their random-walk sampler, "
    "which takes minutes for hundreds of surveys."
)
EXAMPLE = "example:senegal --out senegal"
EVERYDAY = ("--by", "--where", "--ages", "--pair")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_histogram_arguments(parser)
    add_decline_options(parser.add_argument_group("declines"))
    add_fit_options(parser, family=False)
    add_pooling_options(parser)
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Write the results, and show the findings."""
    options = input_options(arguments) | fit_options(arguments) | decline_options(arguments)
    print_result(fertjax.study(arguments.inputs, arguments.out, **options), arguments)
