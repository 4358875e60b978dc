"""`fertjax fit`: histograms in, posteriors out."""

import argparse
import os
import sys
from typing import Any

from fertjax.cli.fit_options import (
    add_cluster_options,
    add_fit_options,
    add_histogram_arguments,
    add_pooling_options,
    fit_options,
    join_cluster,
)
from fertjax.cli.input_options import add_input_options, input_options


def add_parser(commands: Any) -> None:
    """Register the command."""
    summary = "estimate how many women stop at a target family size, in every survey"
    description = f"Write summary.csv, posterior.nc and run.json: {summary}."
    parser = commands.add_parser("fit", help=summary, description=description)
    add_histogram_arguments(parser)
    add_fit_options(parser)
    add_pooling_options(parser)
    add_input_options(parser)
    add_cluster_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Fit, write, and show the first and last rows."""
    from fertjax.inference.cluster import ClusterError
    from fertjax.workflows.fit import fit

    leads = join_cluster(arguments)
    try:
        result = fit(arguments.inputs, arguments.out, **input_options(arguments) | fit_options(arguments))
    except ClusterError as error:
        print(f"fertjax: error: {error}\nThe same command resumes the run.", file=sys.stderr, flush=True)
        # At an ordinary exit JAX would wait for the dead process to sign off.
        os._exit(1)
    if leads and not arguments.quiet:
        print(f"{result}\nThe results are in {arguments.out}", file=sys.stderr)
