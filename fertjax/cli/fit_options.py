"""The flags of every command that samples the mixture."""

import argparse
from typing import Any

from fertjax.cli.common import DEVICE, given_options

_MODEL = ("family", "targets", "prior")
_SAMPLING = ("sampler", "seed", "chains", "draws", "rounds", "device", "tile", "memory")
_POOLING = ("pool", "trend", "smooth", "covariates", "slopes", "pool_parameters", "hyperprior")


def add_histogram_arguments(parser: argparse.ArgumentParser, takes_a_fit: bool = False) -> None:
    """The inputs and the folder of results."""
    data = "a table of histograms, a survey file or a folder; or example:senegal, example:study313"
    inputs = f"the folder of a fit or a study to start from; or {data}" if takes_a_fit else data
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=inputs)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")


def add_fit_options(parser: argparse.ArgumentParser, prior: bool = True, family: bool = True) -> None:
    """The model, the sampler and the hardware."""
    add = parser.add_argument_group("the model").add_argument
    if family:
        add("--family", metavar="NAME", help="of the women with no target: negbin (default), cmp or poisson")
    add("--targets", metavar="LIST", help="where women may stop: 0-5 (default), 0,2,3, or none")
    if prior:
        add(
            "--prior",
            action="append",
            metavar="SPEC",
            help='such as "theta=gamma(2,0.1);targets=dirichlet(1)"',
        )
    add_sampling_options(parser)


def add_sampling_options(parser: argparse.ArgumentParser) -> None:
    """The sampler and the hardware."""
    add = parser.add_argument_group("sampling").add_argument
    add("--sampler", metavar="{auto,nuts,rwmh}", help="default: auto, the fastest")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--chains", type=int, metavar="N", help="default: 4 on a CPU, 8 on a GPU")
    add("--draws", type=int, metavar="N", help="kept in each chain (default: 500 on a CPU, 250 on a GPU)")
    add("--rounds", type=int, metavar="N", help="the budget: each round is twice the last (default: 7)")
    add("--device", **DEVICE)
    add(
        "--tile",
        type=int,
        metavar="N",
        help="surveys that a device takes side by side (default: 1; on a GPU 256)",
    )
    add("--memory", type=float, metavar="GB", help="for the draws; more is kept on disk (default: 2)")


def add_pooling_options(parser: argparse.ArgumentParser) -> None:
    """Groups, trend and covariates. `fit_options` passes them on."""
    add = parser.add_argument_group("pooling").add_argument
    names: dict[str, Any] = {"action": "extend", "type": lambda text: text.split(",")}
    add("--pool", **names, metavar="COLUMN", help="pool within groups, nested or crossed: region,country")
    add("--trend", action="store_true", default=None, help="let the parameters follow a line over cohorts")
    add("--smooth", action="store_true", default=None, help="give each group a smooth curve over cohorts")
    add("--covariates", **names, metavar="COLUMNS", help="regress on these, such as education,residence")
    add("--slopes", **names, metavar="COLUMNS", help="regress on these, with a slope for each group")
    add("--pool-parameters", **names, metavar="NAMES", help="such as q_ps,theta (default: all)")
    add("--hyperprior", action="append", metavar="SPEC", help='such as "lam.sd=halfnormal(0.2)"')


def fit_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The flags above that the user gave, as keyword options."""
    return given_options(arguments, (*_MODEL, *_SAMPLING, *_POOLING)) | {"progress": not arguments.quiet}
