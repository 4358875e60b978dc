"""`fertjax.fit`: files in, converged posteriors out."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fertjax.data.inputs import Inputs, read_histograms
from fertjax.inference import cluster
from fertjax.inference.checkpoints import forget
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.pooling.options import Names, Pooling
from fertjax.mixture.priors import PriorChoice
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import MEMORY_GB, ROUNDS, Settings
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder, folder_path

CHECKPOINTS = ".checkpoints"


@command("inputs")
def fit(
    inputs: Inputs,
    out: Folder | None = None,
    *,
    sampler: str = "auto",
    family: str | Callable[..., Any] = "negbin",
    targets: str | Iterable[int] = PAPER_TARGETS,
    prior: PriorChoice = None,
    pool: Names = None,
    trend: bool = False,
    smooth: bool = False,
    covariates: Names = None,
    slopes: Names = None,
    pool_parameters: Names = None,
    hyperprior: Names = None,
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    rounds: int = ROUNDS,
    device: str | None = None,
    tile: int | None = None,
    memory: float = MEMORY_GB,
    progress: bool = True,
    **reading: Any,
) -> Fit:
    """Fit the parity mixture to every survey of the inputs, each until it has converged.

    Args:
        inputs: Histogram tables or survey files: paths, DataFrames or `example:NAME`, one or several.
        out: A folder for the results. A long run also keeps its checkpoints there, and resumes from them.
        sampler: `auto`, `nuts` or `rwmh`.
        family: The distribution of the women who aim at no target: a name, or a JAX function.
        targets: The parities at which women may stop. `"none"` gives the pure Gamma-Poisson.
        prior: A SPEC such as `"lam=gamma(3,0.5);theta=gamma(2,0.1)"`, a JAX function, or a list of both.
        pool: Columns of groups, nested or crossed, whose surveys learn from each other: `"region,country"`.
        trend: Whether the pooled parameters follow a line over `cohort`.
        smooth: Whether each group follows a smooth curve of its own over `cohort`.
        covariates: Further columns, of numbers or categories, that the pooled parameters depend on.
        slopes: Covariates whose slopes vary between the groups.
        pool_parameters: Which are pooled, such as `"q_ps,theta"`; by default all.
        hyperprior: A SPEC such as `"lam.sd=halfnormal(0.2)"`; see the manual's page on pooling.
        seed: The same seed on the same setup gives the same numbers.
        chains: At least 4; by default 4 on a CPU and 8 on a GPU.
        draws: Kept in each chain; by default 500 on a CPU and 250 on a GPU.
        rounds: The budget. A survey that has not converged gets another round, twice as long as the last.
        device: `cpu` or `gpu`; by default a GPU if JAX sees one.
        tile: The surveys that a device takes at a time, under `vmap`; by default 1 on a CPU and 256 on a GPU.
        memory: Gigabytes for the draws. A larger batch is cut into pieces, and its draws are kept on disk.
        progress: Whether a long run reports on standard error.
        **reading: How to read the inputs, as in `tabulate` and the manual's page on tables.

    Returns:
        A `Fit`, whose `summary` has a row for each survey.
    """
    settings = Settings.from_options(
        family=family,
        targets=targets,
        prior=prior,
        sampler=sampler,
        seed=seed,
        chains=chains,
        draws=draws,
        rounds=rounds,
        memory=memory,
        device=device,
        tile=tile,
    )
    pooling = Pooling.from_options(
        settings,
        pool=pool,
        trend=trend,
        smooth=smooth,
        covariates=covariates,
        slopes=slopes,
        pool_parameters=pool_parameters,
        hyperprior=hyperprior,
    )
    started = time.perf_counter()
    histograms = read_histograms(inputs, seed=seed, **reading)
    seconds = time.perf_counter() - started
    with checkpoints_in(out) as checkpoints:
        result = fit_histograms(histograms, settings, checkpoints, progress, pooling)
        result.run["settings"]["reading"] = reading
        result.run["timings"]["read"] = seconds
        if out is not None and cluster.place()[0] == 0:
            result.save(out)
    return result


@contextmanager
def checkpoints_in(out: Folder | None) -> Iterator[Path | None]:
    """Give a place for checkpoints that is cleared if all goes well."""
    checkpoints = None if out is None else folder_path(out) / CHECKPOINTS
    yield checkpoints
    if checkpoints and cluster.place()[0] == 0:
        forget(checkpoints)
