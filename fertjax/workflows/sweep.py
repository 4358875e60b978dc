"""`fertjax.sweep`: how the estimates, and the story of the declines, depend on the prior."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms, with_provenance
from fertjax.data.inputs import Inputs, read_histograms
from fertjax.data.receipt import counted
from fertjax.mixture import status
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.priors import PriorChoice, Priors
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import MEMORY_GB, Settings
from fertjax.mixture.sweeps import starting
from fertjax.mixture.sweeps import tables as sweep_tables
from fertjax.mixture.sweeps.power_scaling import power_scaling
from fertjax.mixture.sweeps.prior_grid import Swept, priors_from
from fertjax.mixture.sweeps.sweeper import Sweeper
from fertjax.report.answer import Answer, ShowsAnswer, labelled
from fertjax.report.sweep.answer import answer_of, by_decline, with_places
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import InputError, collect_warnings, listed, warn
from fertjax.runtime.results import Result, save_if_asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 1_000_000
_KEPT_OF_FIT = ("processes", "pieces", "programs", "evaluations")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(ShowsAnswer, Result):
    """The tables that docs/sweeps.md describes, and the record that `run.json` holds."""

    sweep: pd.DataFrame
    base: pd.DataFrame
    priors: pd.DataFrame
    sensitivity: pd.DataFrame
    decomposition: pd.DataFrame
    run: dict[str, Any]

    def answer(self) -> Answer:
        title = f"Sweep of {counted(len(self.priors), 'prior')} over {counted(len(self.base), 'survey')}"
        title = with_places(labelled(title, self.run["synthetic"]), self.base, self.run)
        return answer_of(self.priors, by_decline(self.decomposition, self.base, self.run), title)

    def plot(self) -> "Figure":
        """A matplotlib figure of how far each prior moves the estimates and the headline."""
        from fertjax.report.sweep.page import overview

        return overview(self.sweep, self.base, self.priors, self.run["synthetic"])

    def _write_files(self, stage: Path) -> None:
        """Write the tables, `run.json`, `report.html`, and the plot as `sweep.png` and `sweep.pdf`."""
        from fertjax.report.style import render
        from fertjax.report.sweep.page import page

        super()._write_files(stage)
        picture = render(self.plot())
        picture.save(stage, "sweep")
        page(picture, self._tables(), self.run).save(stage)


@command("inputs")
def sweep(
    inputs: Inputs | Fit,
    out: Folder | None = None,
    *,
    priors: Swept,
    base: PriorChoice = None,
    sampler: str = starting.DEFAULT_SAMPLER,
    family: str | Callable[..., Any] = starting.DEFAULT_FAMILY,
    targets: str | Iterable[int] = PAPER_TARGETS,
    seed: int = starting.DEFAULT_SEED,
    chains: int | None = None,
    draws: int | None = None,
    rounds: int = starting.DEFAULT_ROUNDS,
    device: str | None = None,
    tile: int | None = None,
    memory: float = MEMORY_GB,
    progress: bool = True,
    **reading: Any,
) -> Sweep:
    """Estimate every survey under each of many priors, for the cost of a few fits.

    Args:
        inputs: A `Fit` or its folder, whose model, prior and settings the sweep then takes. Or histogram
            tables or survey files, as for `fit`.
        out: A folder for the tables, the plot and the report.
        priors: A list, or a dictionary by name, of whatever `fit` takes as `prior`. In a list, a SPEC
            such as `"lam=gamma(3|6,0.5|1);theta=gamma(2,0.1)|default"` stands for its grid.
        base: The prior that the others depart from, and are compared with; by default the paper's.

    The other arguments are those of `fit`. Returns a `Sweep`, which holds the tables.
    """
    model = {"family": family, "targets": targets, "prior": base}
    sampling = {"sampler": sampler, "seed": seed, "chains": chains, "draws": draws, "rounds": rounds}
    options: dict[str, Any] = {**model, **sampling, "device": device, "tile": tile, "memory": memory}
    with collect_warnings() as messages:
        fit = starting.fit_among(inputs)
        if fit is None:
            settings = Settings.from_options(**options)
        else:
            settings = starting.settings_of(fit, options, reading)
        chosen = priors_from(priors, settings.priors)
        histograms = _read(cast(Inputs, inputs), settings.seed, reading) if fit is None else fit.histograms
        if len(chosen) * len(histograms) > MOST_ROWS:
            raise InputError(
                f"{len(chosen)} priors over {len(histograms)} surveys make more than {MOST_ROWS:,} rows; "
                "sweep them in parts"
            )
        if fit is None:
            fit = fit_histograms(histograms, settings, progress=progress)
            fit.run["settings"]["reading"] = reading
        else:
            _warn_of_flagged(fit)
        started = time.perf_counter()
        tables = _tables(fit, settings, chosen, progress)
    used = {"reading": fit.run["settings"].get("reading", {})}
    used["priors"] = {label: str(prior) for label, prior in chosen.items()}
    of_fit = {name: fit.run[name] for name in _KEPT_OF_FIT if name in fit.run}
    run = settings.describe_fit(
        histograms,
        {"precision": fit.run["settings"].get("precision"), **used},
        **of_fit,
        devices=settings.hardware.describe(),
        timings=fit.run.get("timings", {}) | {"sweep": time.perf_counter() - started},
        warnings=messages,
    )
    return save_if_asked(Sweep(**tables, run=run | {"command": "sweep"}), out)


def _read(inputs: Inputs, seed: int, reading: dict[str, Any]) -> Histograms:
    try:
        return read_histograms(inputs, seed=seed, **reading)
    except InputError as error:
        if advice := starting.advice_on_results(inputs):
            raise InputError(f"{error}{advice}") from error
        raise


def _warn_of_flagged(fit: Fit) -> None:
    """As the fit did when it was made."""
    statuses = fit.diagnostics["status"]
    faults = {
        fault: statuses.str.split("; ").map(lambda own, fault=fault: fault in own)
        for fault in status.REMEDIES
    }
    for message in status.messages(
        fit.histograms.surveys, {name: has.to_numpy() for name, has in faults.items()}
    ):
        warn(message)


def _tables(
    fit: Fit, settings: Settings, priors: dict[str, Priors], progress: bool
) -> dict[str, pd.DataFrame]:
    synthetic = fit.histograms.synthetic
    fit.posterior.summarised(settings.hardware)
    declines = sweep_tables.base_declines(fit)
    sweeper = Sweeper(fit, settings, priors, keep=sorted({*declines["first"], *declines["last"]}))
    sweeper.run(progress)
    swept = sweeper.record
    rows = sweep_tables.rows(fit, swept)
    flagged = swept.faults() | {status.TWO_MODES: swept.modes.ravel() > 1}
    for fault in (status.NOT_CONVERGED, status.MISSED_MODE, status.DIVERGENT, status.TWO_MODES):
        if len(bad := rows[flagged[fault]]):
            names = listed((bad["survey"] + " under " + bad["prior"]).tolist(), most=4)
            warn(f"{fault}: {len(bad)} of the sweep's {len(rows)} rows ({names}). {status.REMEDIES[fault]}.")
    decomposition, headlines = sweep_tables.declines(declines, swept, rows, settings.hardware)
    by_prior = sweep_tables.by_prior(fit, swept, rows).join(headlines)
    sensitivity = power_scaling(fit, settings)
    per_survey = len(sensitivity) // len(synthetic)
    sensitivity["status"] = np.repeat(fit.summary["status"].to_numpy(), per_survey)
    return {
        "sweep": rows,
        "base": fit.summary.copy(),
        "priors": with_provenance(by_prior, bool(synthetic.any())),
        "sensitivity": with_provenance(sensitivity, np.repeat(synthetic, per_survey)),
        "decomposition": decomposition,
    }
