"""`fertjax fit`: histograms in, posteriors out."""

import argparse
import os
import sys

from fertjax.cli.common import print_result
from fertjax.cli.fit_options import (
    add_cluster_options,
    add_fit_options,
    add_histogram_arguments,
    add_pooling_options,
    fit_options,
    join_cluster,
)
from fertjax.cli.input_options import add_input_options, input_options

SUMMARY = "estimate how many women stop at a target family size, in every survey"
DESCRIPTION = f"Write summary.csv, posterior.nc and run.json: {SUMMARY}."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_histogram_arguments(parser)
    add_fit_options(parser)
    add_pooling_options(parser)
    add_input_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit, write, and show the first and last rows."""
    from fertjax.inference.cluster import ClusterError
    from fertjax.workflows.fit import fit

    is_leader = join_cluster(arguments)
    try:
        result = fit(arguments.inputs, arguments.out, **input_options(arguments) | fit_options(arguments))
    except ClusterError as error:
        print(f"fertjax: error: {error}\nThe same command resumes the run.", file=sys.stderr, flush=True)
        # At an ordinary exit JAX would wait for the dead process to sign off.
        os._exit(1)
    if is_leader:
        print_result(result, arguments)
