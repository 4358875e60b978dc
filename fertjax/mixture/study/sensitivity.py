"""How the estimates move when other women or children are counted, or when a chain is run again."""

from collections.abc import Sequence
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
from fertjax.mixture.study.associations import Regression, regress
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
    means = {
        name: fit.posterior.chain_means[name][:, chain].mean(axis=1)
        for name in ("q_ps", "lam", "theta", "variance")
    }
    return pd.DataFrame(means, index=pd.Index(fit.histograms.surveys, name="survey"))


def paired_estimates(
    variant: Variant,
    fit: Fit,
    histories: Sequence[BirthHistories],
    options: TabulationOptions,
    settings: Settings,
    keep_flagged: bool,
) -> pd.DataFrame:
    """Both estimates of each survey: from its women counted the other way, or from a matching histogram."""
    if variant.column not in fit.histograms.carried:
        return pd.DataFrame(columns=PAIR_COLUMNS)
    given = _estimates_with_status(fit, variant)
    matches = _matching_histograms(fit.histograms, variant)
    pairs = [(given.loc[first], given.loc[second]) for first, second in matches]
    if (retabulated := _retabulate(variant, fit.histograms, histories, options)) is not None:
        with collect_warnings(f"{variant.title}: "):
            refit = fit_histograms(retabulated, settings)
        refit.posterior.summarised(settings.hardware, means=True)
        refitted = _estimates_with_status(refit, variant)
        for name in refitted.index:
            both = (given.loc[name], refitted.loc[name])
            pairs.append(both if both[0]["counted"] == variant.baseline else both[::-1])
    if not keep_flagged:
        if flagged := [first.name for first, second in pairs if not (first["is_ok"] and second["is_ok"])]:
            warn(f"{variant.title}: left out, as a status is not ok: {listed(flagged)}")
        pairs = [(first, second) for first, second in pairs if first["is_ok"] and second["is_ok"]]
    rows = [(variant.title, x.name, name, x[name], y[name]) for name in QUANTITIES for x, y in pairs]
    return pd.DataFrame(rows, columns=PAIR_COLUMNS)


def agreement(pairs: pd.DataFrame, keys: Sequence[str], x: str, y: str) -> pd.DataFrame:
    """For each group of rows, the line of `y` on `x` and how far apart they are."""
    rows = []
    for key, group in pairs.dropna(subset=[x, y]).groupby(list(keys), sort=False):
        first, second = group[x].to_numpy(float), group[y].to_numpy(float)
        gap = second - first
        ratio = second.mean() / first.mean() if first.mean() else np.nan
        rows.append((*key, *regress(first, second), gap.mean(), np.abs(gap).max(), ratio))
    columns = [*keys, *Regression._fields, "mean_difference", "largest_absolute", "ratio"]
    return pd.DataFrame(rows, columns=columns)


def duplicates(fit: Fit) -> pd.DataFrame:
    """The estimates of the second chain against those of the first."""
    chains = 0, min(1, fit.posterior.values.shape[2] - 1)  # Another sampler's draws may be one chain.
    first, second = (key_estimates(fit, slice(k, k + 1)).melt(var_name="quantity") for k in chains)
    return agreement(first.assign(second=second["value"]), ["quantity"], "value", "second")


def _estimates_with_status(fit: Fit, variant: Variant) -> pd.DataFrame:
    counted = fit.histograms.carried[variant.column].astype(str).to_numpy()
    return key_estimates(fit).assign(counted=counted, is_ok=fit.diagnostics["status"].to_numpy() == "ok")


def _matching_histograms(histograms: Histograms, variant: Variant) -> list[tuple[str, str]]:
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
        (members[variant.baseline], members[variant.alternative])
        for _, members in names.groupby(group)
        if sorted(map(str, members.index)) == wanted
    ]


def _retabulate(
    variant: Variant, histograms: Histograms, histories: Sequence[BirthHistories], options: TabulationOptions
) -> Histograms | None:
    """The histograms that the variant changes, or None. An ever-married sample may not give all women."""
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
