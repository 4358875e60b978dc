"""`fertjax.families`: which family and which targets predict each survey best."""

import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from fertjax.data.histograms import with_provenance
from fertjax.data.inputs import Inputs, read_histograms
from fertjax.data.receipt import counted
from fertjax.mixture import status
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.priors import PriorChoice
from fertjax.mixture.settings import MEMORY_GB, ROUNDS
from fertjax.mixture.study import family_comparison as comparison
from fertjax.mixture.study.family_comparison import FamilyChoice, TargetChoice, format_targets
from fertjax.report.answer import Answer, ShowsAnswer, labelled
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import FertjaxWarning, collect_warnings, listed, warn
from fertjax.runtime.provenance import describe_run
from fertjax.runtime.results import Result, save_if_asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Families(ShowsAnswer, Result):
    """The tables that docs/extending.md describes, and the record that `run.json` holds."""

    families: pd.DataFrame
    ranking: pd.DataFrame
    run: dict[str, Any]

    def answer(self) -> Answer:
        usable = self.families[self.families["verdict"] != comparison.UNRELIABLE]
        medians = usable.groupby(["family", "targets"])["q_ps"].median().map("{:.0%}".format)
        table = self.ranking.drop(columns="provenance", errors="ignore")
        table = table.join(medians.rename("median q_ps"), ["family", "targets"])
        best, surveys = table.iloc[int(table[comparison.BEST].argmax())], self.families["survey"].nunique()
        finding = (
            f"The family {best['family']} with the targets {best['targets']} predicts best most often, in "
            f"{best[comparison.BEST]} of {counted(surveys, 'survey')}."
        )
        meaning = (
            "A model is close if the data cannot tell it from the survey's best. Where close models differ "
            "in q_ps, the share who stop at a target, that share rests on the choice of model."
        )
        title = labelled("Surveys by the verdict of cross-validation", self.run["synthetic"])
        return Answer(title, [finding if len(usable) else "No fit can be trusted.", table, meaning])

    def plot(self) -> "Figure":
        """A matplotlib figure of how far each model is behind each survey's best."""
        from fertjax.report.intervals import families_figure

        return families_figure(self.families, self.run["synthetic"])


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
