"""How the estimates move when other women or children are counted, or when a chain is run again."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.survey_options import TabulationOptions
from fertjax.data.tabulation import histograms_of
from fertjax.mixture.fitting import fit_histograms
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.mixture.study.associations import Line, line
from fertjax.runtime.errors import collect_warnings, listed, warn

QUANTITIES = ("q_ps", "lam", "variance")
PAIR_COLUMNS = ["comparison", "survey", "quantity", "baseline", "alternative"]
_SAMPLE_COLUMNS = ("year", "cohort")


class Variant(NamedTuple):
    """A field of `TabulationOptions`, the column of a histogram table that records it, and its two values."""

    title: str
    option: str
    column: str
    baseline: str
    alternative: str


VARIANTS = (
    Variant("ever-married against all women", "women", "universe", "all", "ever-married"),
    Variant("living against live-born children", "children", "children_counted", "born", "living"),
)


def key_estimates(fit: Fit, chain: slice = slice(None)) -> pd.DataFrame:
    """Posterior means by survey. `variance` is that of the women's own rates, lam ** 2 / theta."""
    parts = []
    for rows in fit.posterior.blocks():
        own = {
            name: fit.posterior.of(name, rows)[:, chain].astype(float) for name in ("q_ps", "lam", "theta")
        }
        # Where the data cannot tell theta, its draws reach zero.
        own["variance"] = own["lam"] ** 2 / np.where(own["theta"] > 0, own["theta"], np.nan)
        parts.append(pd.DataFrame({name: draws.mean(axis=(1, 2)) for name, draws in own.items()}))
    return pd.concat(parts).set_axis(pd.Index(fit.histograms.surveys, name="survey"))


def paired(
    variant: Variant,
    fit: Fit,
    histories: Sequence[BirthHistories],
    options: TabulationOptions,
    settings: Settings,
    keep_flagged: bool = False,
) -> pd.DataFrame:
    """Both estimates of each survey: from its women counted the other way, or from a twin histogram."""
    if variant.column not in fit.histograms.carried:
        return pd.DataFrame(columns=PAIR_COLUMNS)
    own = _described(fit, variant)
    pairs = [(own.loc[first], own.loc[second]) for first, second in _twins(fit.histograms, variant)]
    if (other := _counted_otherwise(variant, fit.histograms, histories, options)) is not None:
        with collect_warnings(f"{variant.title}: "):
            theirs = _described(fit_histograms(other, settings), variant)
        for name in theirs.index:
            both = (own.loc[name], theirs.loc[name])
            pairs.append(both if both[0]["counted"] == variant.baseline else both[::-1])
    usable = [keep_flagged or first["status"] == second["status"] == "ok" for first, second in pairs]
    if flagged := [first.name for (first, _), good in zip(pairs, usable, strict=True) if not good]:
        warn(f"{variant.title}: left out, as a status is not ok: {listed(flagged)}")
    rows = [
        (variant.title, first.name, name, first[name], second[name])
        for name in QUANTITIES
        for (first, second), good in zip(pairs, usable, strict=True)
        if good
    ]
    return pd.DataFrame(rows, columns=PAIR_COLUMNS)


def agreement(pairs: pd.DataFrame, keys: Sequence[str], x: str, y: str) -> pd.DataFrame:
    """For each group of rows, the line of `y` on `x` and how far apart they are."""
    rows = []
    for key, own in pairs.dropna(subset=[x, y]).groupby(list(keys), sort=False):
        first, second = own[x].to_numpy(float), own[y].to_numpy(float)
        gap, ratio = second - first, second.mean() / first.mean() if first.mean() else np.nan
        rows.append((*key, *line(first, second), gap.mean(), np.abs(gap).max(), ratio))
    return pd.DataFrame(rows, columns=[*keys, *Line._fields, "mean_difference", "largest_absolute", "ratio"])


def duplicates(fit: Fit) -> pd.DataFrame:
    """The estimates of the second chain against those of the first."""
    chains: Mapping[str, slice] = {"first": slice(1), "second": slice(1, 2)}
    both = {name: key_estimates(fit, chain).melt(var_name="quantity") for name, chain in chains.items()}
    pairs = both["first"].assign(second=both["second"]["value"])
    return agreement(pairs, ["quantity"], "value", "second")


def _described(fit: Fit, variant: Variant) -> pd.DataFrame:
    counted = fit.histograms.carried[variant.column].astype(str).to_numpy()
    return key_estimates(fit).assign(counted=counted, status=fit.diagnostics["status"].to_numpy())


def _twins(histograms: Histograms, variant: Variant) -> list[tuple[str, str]]:
    """Histograms that differ in the variant's column, and in no date and no other text."""
    carried = histograms.carried
    same = [
        name
        for name in carried.columns.drop(variant.column)
        if name in _SAMPLE_COLUMNS or not pd.api.types.is_numeric_dtype(carried[name])
    ]
    names = pd.Series(histograms.surveys, carried[variant.column].astype(str))
    group = carried.groupby(same, dropna=False).ngroup().to_numpy() if same else np.zeros(len(carried))
    wanted = sorted([variant.baseline, variant.alternative])
    return [
        (own[variant.baseline], own[variant.alternative])
        for _, own in names.groupby(group)
        if sorted(map(str, own.index)) == wanted
    ]


def _counted_otherwise(
    variant: Variant, histograms: Histograms, histories: Sequence[BirthHistories], options: TabulationOptions
) -> Histograms | None:
    """Only those that truly change: a sample of ever-married women cannot always give all women."""
    is_usual = getattr(options, variant.option) == variant.baseline
    changed = replace(options, **{variant.option: variant.alternative if is_usual else variant.baseline})  # type: ignore[arg-type]
    other, faults = histograms_of(histories, changed)
    if other is None:
        return None
    before = dict(zip(histograms.surveys, histograms.carried[variant.column].astype(str), strict=True))
    now = zip(other.surveys, other.carried[variant.column], strict=True)
    rows = [row for row, (name, counted) in enumerate(now) if before.get(name, counted) != counted]
    if not rows:
        return None
    if lacking := faults + [name for row, name in enumerate(other.surveys) if row not in rows]:
        warn(f"{variant.title}: left out, as they cannot be counted both ways: {listed(lacking, 4)}")
    women = {other.surveys[row]: other.classes(row) for row in rows}
    return Histograms.from_classes(women, other.carried.iloc[rows], other.sources)
