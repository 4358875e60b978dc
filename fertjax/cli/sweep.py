"""`fertjax sweep`: every survey under each of many priors."""

import argparse

import fertjax
from fertjax.cli.common import given_options, print_result
from fertjax.cli.fit_options import add_fit_options, add_histogram_arguments, fit_options
from fertjax.cli.input_options import add_input_options, input_options

SUMMARY = "see how the estimates and the declines depend on the prior"
DESCRIPTION = f"Write sweep.csv, its companion tables, a plot and report.html: {SUMMARY}."
EXAMPLE = 'example:senegal --prior "lam=gamma(3|6,0.5|1)" --out sweep'
EVERYDAY = ("--prior", "--base")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_histogram_arguments(parser, takes_a_fit=True)
    add = parser.add_argument_group("the priors").add_argument
    add(
        "--prior",
        dest="priors",
        action="append",
        required=True,
        metavar="SPEC",
        help='one prior, or with | a grid: "lam=gamma(3|6,1);theta=gamma(2,0.1)|default". Repeat it for more',
    )
    add(
        "--base",
        metavar="SPEC",
        help="the prior that the others depart from (default: the fit's, or the paper's)",
    )
    add_fit_options(parser, prior=False)
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Sweep, write, and show a line for each prior."""
    options = input_options(arguments) | fit_options(arguments) | given_options(arguments, ("priors", "base"))
    print_result(fertjax.sweep(arguments.inputs, arguments.out, **options), arguments)
