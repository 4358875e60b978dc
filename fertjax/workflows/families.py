"""`fertjax.families`: which family and which targets predict each survey best."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fertjax.data.histograms import with_provenance
from fertjax.data.inputs import Inputs, read_histograms
from fertjax.mixture import status
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.priors import PriorChoice
from fertjax.mixture.settings import MEMORY_GB, ROUNDS
from fertjax.mixture.study import family_comparison as comparison
from fertjax.mixture.study.family_comparison import FamilyChoice, TargetChoice, format_targets
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import FertjaxWarning, collect_warnings, listed, warn
from fertjax.runtime.provenance import describe_run
from fertjax.runtime.results import Result, save_if_asked


@dataclass(frozen=True, eq=False, repr=False)
class Families(Result):
    """The tables that docs/extending.md describes, and the record that `run.json` holds."""

    families: pd.DataFrame
    ranking: pd.DataFrame
    run: dict[str, Any]

    def __repr__(self) -> str:
        table = self.ranking.drop(columns="provenance", errors="ignore").to_string(index=False)
        note = ", synthetic data" if self.run["synthetic"] else ""
        return f"Surveys by the verdict of cross-validation{note}\n{table}"


@command("inputs")
def families(
    inputs: Inputs,
    out: Folder | None = None,
    *,
    family: FamilyChoice | Iterable[FamilyChoice] = ("negbin", "cmp", "poisson"),
    targets: TargetChoice | Iterable[TargetChoice] = PAPER_TARGETS,
    prior: PriorChoice = None,
    sampler: str = "auto",
    seed: int = 0,
    chains: int | None = None,
    draws: int | None = None,
    rounds: int = ROUNDS,
    device: str | None = None,
    tile: int | None = None,
    memory: float = MEMORY_GB,
    progress: bool = True,
    **reading: Any,
) -> Families:
    """Fit each family with each set of targets, and compare them by leaving one woman out.

    Args:
        inputs: Histogram tables or survey files, as for `fit`.
        out: A folder for the tables.
        family: Names or JAX functions, one or several.
        targets: A set of targets as for `fit`, or a list of sets such as `["0-5", "0,2", "none"]`.
        prior: As for `fit`. Each term or function goes to the models that have its parameters.

    The other arguments are those of `fit`. Returns each survey's scores, and the ranking of the models.
    """
    sampling = {"sampler": sampler, "chains": chains, "draws": draws, "rounds": rounds, "memory": memory}
    started = time.perf_counter()
    with collect_warnings() as messages:
        models = comparison.candidate_models(
            family, targets, prior, seed=seed, device=device, tile=tile, **sampling
        )
        histograms = read_histograms(inputs, seed=seed, **reading)
        fits = []
        for model in models:
            with warnings.catch_warnings(action="ignore", category=FertjaxWarning):
                fits.append(fit_histograms(histograms, model, progress=progress))
            for message in fits[-1].run["warnings"]:
                warn(f"{model.family.name} with targets {format_targets(model.targets)}: {message}")
        table = comparison.comparison_table(fits, models)
        shaky = table["survey"][(table["verdict"] == comparison.UNRELIABLE) & (table["status"] == status.OK)]
        if len(shaky):
            warn(f"one woman sways a fit too much for cross-validation in {listed(shaky.unique().tolist())}")
    synthetic = bool(histograms.synthetic.any())
    run = describe_run(
        "families",
        {"models": [fit.run["settings"] for fit in fits], "reading": reading},
        histograms.sources,
        seed=seed,
        synthetic=synthetic,
        devices=fits[0].run["devices"],
        work=models[0].hardware.meter.report(),
        timings={"total": time.perf_counter() - started},
        warnings=messages,
    )
    return save_if_asked(Families(table, with_provenance(comparison.ranking(table), synthetic), run), out)
