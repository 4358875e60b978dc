"""`fertjax.decompose`: from a fit, or a table of estimates, to the tables of declines."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.places import countries_of_surveys, with_sure_names
from fertjax.data.receipt import counted, say_what_was_read
from fertjax.data.stoppers import STOPPERS_IN_BRIEF
from fertjax.data.tables import TableOptions
from fertjax.data.tables.estimates import read_estimates
from fertjax.mixture.study.decomposition import MIN_DECLINE, Tables, counted_declines, decompose_draws
from fertjax.mixture.study.splits import PARAMETERS, ParameterDraws
from fertjax.report import declines
from fertjax.report.answer import Answer, ShowsAnswer, labelled
from fertjax.runtime.command import command
from fertjax.runtime.destination import Folder
from fertjax.runtime.errors import InputError, collect_warnings, warn
from fertjax.runtime.forks import refuse_after_fork
from fertjax.runtime.output import csv_text
from fertjax.runtime.provenance import OWN_MODEL, Source, describe_run
from fertjax.runtime.results import Result, save_if_asked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fertjax.mixture.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(ShowsAnswer, Result):
    """The tables that docs/decomposition.md describes, and the record that `run.json` holds."""

    decomposition: pd.DataFrame
    eras: pd.DataFrame
    regions: pd.DataFrame
    correlations: pd.DataFrame
    run: dict[str, Any]

    def answer(self) -> Answer:
        if (table := declines.declines_table(*self._shown())).empty:
            return Answer(labelled("Decomposition: there is no decline to split", self.run[SYNTHETIC]), [])
        return Answer(f"Decomposition: {self.headline}", [table, declines.MEANING, f"{STOPPERS_IN_BRIEF}."])

    def _shown(self) -> list[pd.DataFrame]:
        return [with_sure_names(table, self.run["places"]) for table in (self.decomposition, self.eras)]

    def plot(self) -> "Figure":
        """A matplotlib figure of the largest declines, and of what each part would have made alone."""
        from fertjax.report.study.layouts import FIGURES
        from fertjax.report.style import stamp_synthetic

        table = counted_declines(*self._shown()).sort_values("change", kind="stable")
        if table.empty:
            raise InputError("there is no decline to draw; pairs compares any two surveys")
        figure = FIGURES["figure_s1"].layout(table)
        if self.run[SYNTHETIC]:
            stamp_synthetic(figure)
        return figure

    @property
    def headline(self) -> str:
        """The result in one line."""
        of_surveys, of_eras = (
            f"{(table['independent_symmetric_share'] > 0.5).sum()} of {len(table)}"
            for table in (self.decomposition, self.eras)
        )
        noun = "declines" if (self.decomposition["change"] < 0).all() else "changes"
        line = f"{of_surveys} {noun}" if len(self.decomposition) else "no declines"
        if len(self.eras):
            line += f" and {of_eras} eras of cohorts"
        return f"{line} mostly parity-independent{' (synthetic data)' if self.run[SYNTHETIC] else ''}"


@command("estimates", uses_jax=False, searches_folders=False)
def decompose(
    estimates: "str | os.PathLike[str] | pd.DataFrame | Fit",
    out: Folder | None = None,
    *,
    pairs: Sequence[Sequence[str | int]] = (),
    by: str | Sequence[str] | None = None,
    min_decline: float = MIN_DECLINE,
    keep_flagged: bool = False,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    families: bool = False,
    curves: bool = False,
    progress: bool = True,
) -> Decomposition:
    """Split each country's decline between stopping at a target and the parity-independent mean.

    `estimates` is a fit or its folder, whose draws give intervals and probabilities, or a table like
    `example:table-s2`. `pairs`, such as `[("US:1888", "US:1908")]`, chooses the surveys to compare.
    `families` fits the ends of each decline again, to give its share under other families too.
    `curves` follows the curves of a smooth fit, in place of each survey's own estimates.
    Returns the tables of declines, eras, regions and correlations.
    """
    choices: dict[str, Any] = {
        "pairs": pairs,
        "by": by,
        "min_decline": min_decline,
        "keep_flagged": keep_flagged,
    }
    reading = TableOptions(decimal=decimal, encoding=encoding, sheet=sheet)
    with collect_warnings() as messages:
        surveys, draws, source, fit = _read(estimates, reading)
        say_what_was_read(more=[f"the estimates of {counted(len(surveys), 'survey')}"])
        if curves:
            tables = _along_curves(surveys, fit, families, choices)
        else:
            tables = decompose_draws(surveys, draws, **choices)
        if families:
            tables = _with_family_shares(tables, fit)
        if tables.decomposition.empty:
            remedy = "eras.csv has the declines of cohorts" if len(tables.eras) else "--pair compares any two"
            warn(f"no country fell by {min_decline:g} children from a first survey to a last; {remedy}")
    synthetic = PROVENANCE in surveys and surveys[PROVENANCE].astype(str).str.lower().eq(SYNTHETIC).any()
    settings = choices | {"families": families, "curves": curves}
    places = countries_of_surveys(surveys, {} if fit is None else fit.run)
    run = describe_run("decompose", settings, [source], synthetic=synthetic, places=places, warnings=messages)
    return save_if_asked(Decomposition(*tables, run), out)


def draws_of(fit: "Fit") -> ParameterDraws:
    """A fit's draws, chain after chain, in the order of its summary, which a user may sort or cut."""
    count, rows = len(fit.histograms), rows_of_summary(fit)
    return {name: fit.posterior.of(name).reshape(count, -1)[rows] for name in PARAMETERS}


def rows_of_summary(fit: "Fit") -> Int[np.ndarray, " survey"]:
    rows = pd.Index(fit.histograms.surveys).get_indexer(
        pd.Index(fit.summary.get("survey", fit.summary.index))
    )
    if (rows < 0).any():
        raise InputError("the column survey of this fit's summary was changed, and no longer names its draws")
    return rows


def _along_curves(
    surveys: pd.DataFrame, fit: "Fit | None", families: bool, choices: dict[str, Any]
) -> Tables:
    from fertjax.mixture.pooling.curves import Curves
    from fertjax.mixture.study.along_curves import decompose_curves

    if fit is None or (curves := Curves.of(fit.hierarchy, fit.histograms, fit.posterior.layout)) is None:
        raise InputError("--curves needs a fit that was made with --smooth, or its folder")
    if families:
        raise InputError(
            "--families fits single surveys again, which have no curves; leave out one of the two"
        )
    return decompose_curves(curves, surveys, draws_of(fit), rows_of_summary(fit), **choices)


def _with_family_shares(tables: Tables, fit: "Fit | None") -> Tables:
    if fit is None:
        raise InputError("--families fits the histograms again, so it needs a fit or its folder, not a table")
    refuse_after_fork()
    from fertjax.mixture.families import FAMILIES
    from fertjax.mixture.settings import Settings
    from fertjax.mixture.study.family_shares import with_family_shares

    used = fit.run["settings"]
    if used["family"] not in FAMILIES or used["prior_functions"]:
        raise InputError("--families cannot repeat a fit whose family or prior is a function of your own")
    if used["sampler"] == OWN_MODEL:
        raise InputError("--families cannot repeat a model of your own under other families")
    # A pooled fit records no prior for the parameters that it pooled.
    settings = Settings.from_options(
        family=used["family"], targets=used["targets"], prior=used["prior"] or None, seed=fit.run["seed"]
    )
    decomposition, eras = with_family_shares([tables.decomposition, tables.eras], fit.histograms, settings)
    return tables._replace(decomposition=decomposition, eras=eras)


def _read(estimates: Any, options: TableOptions) -> "tuple[pd.DataFrame, ParameterDraws, Source, Fit | None]":
    is_path = isinstance(estimates, str | os.PathLike)
    path = os.path.expanduser(estimates) if is_path else ""  # noqa: PTH111  Path's raises on "~x.csv".
    if isinstance(estimates, pd.DataFrame) or (is_path and not os.path.isdir(path)):  # noqa: PTH112
        table, source = read_estimates(estimates, options)
        return table, {name: table[[name]].to_numpy() for name in PARAMETERS}, source, None

    from fertjax.mixture.custom.posterior import refuse_a_posterior
    from fertjax.mixture.result import Fit

    fit = Fit.load(path) if is_path else estimates
    if not isinstance(fit, Fit):
        refuse_a_posterior(fit)
        raise InputError(f"estimates are a fit, its folder, a file or a DataFrame, not {type(fit).__name__}")
    checksum = hashlib.sha256(csv_text(fit.summary).encode()).hexdigest()
    return (
        fit.summary.reset_index(drop="survey" in fit.summary),
        draws_of(fit),
        Source(str(Path(path, "summary.csv")) if is_path else "Fit", checksum),
        fit,
    )
