"""`fertjax fit`: histograms in, posteriors out."""

import argparse
import os
import sys

import fertjax
from fertjax.cli.common import print_result
from fertjax.cli.fit_options import add_fit_options, add_histogram_arguments, add_pooling_options, fit_options
from fertjax.cli.input_options import add_input_options, input_options
from fertjax.runtime.contents import FIT_PICTURE_FILE

SUMMARY = "estimate how many women stop at a target family size, in every survey"
DESCRIPTION = f"Write summary.csv, posterior.nc and a picture: {SUMMARY}."
EXAMPLE = "example:senegal --out senegal"
EVERYDAY = ("--by", "--where", "--ages", "--pool", "--smooth")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_histogram_arguments(parser)
    add_fit_options(parser)
    add_pooling_options(parser)
    add_input_options(parser)
    add_cluster_options(parser)


def run(arguments: argparse.Namespace) -> None:
    """Fit, write, and show the estimates."""
    from fertjax.inference.cluster import ClusterError

    is_leader = join_cluster(arguments)
    options = input_options(arguments) | fit_options(arguments)
    try:
        result = fertjax.fit(arguments.inputs, arguments.out, **options)
    except ClusterError as error:
        print(f"fertjax: error: {error}\nThe same command resumes the run.", file=sys.stderr, flush=True)
        # At an ordinary exit JAX would wait for the dead process to sign off.
        os._exit(1)
    if is_leader:
        print_result(result, arguments, FIT_PICTURE_FILE)


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    """The flags of a run over several processes."""
    add = parser.add_argument_group("several machines").add_argument
    add("--distributed", action="store_true", help="share the surveys among the tasks of a Slurm or MPI job")
    add("--coordinator", metavar="HOST:PORT", help="without Slurm or MPI: where process 0 listens")
    add("--processes", type=int, metavar="N", help="with --coordinator: how many processes there are")
    add("--process-id", type=int, metavar="I", help="with --coordinator: this one's number, from 0")


def join_cluster(arguments: argparse.Namespace) -> bool:
    """Join the other processes, if there are any. Returns whether this one prints and writes the results."""
    cluster_flags = (arguments.coordinator, arguments.processes, arguments.process_id)
    if not arguments.distributed and cluster_flags == (None, None, None):
        return True
    from fertjax.inference import cluster

    cluster.join(*cluster_flags)
    return cluster.place()[0] == 0
