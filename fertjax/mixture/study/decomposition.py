"""Split each decline in completed fertility between stopping and the parity-independent mean.

`splits.py` has the terms. Here they become the tables of declines, eras and regions.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.checks import warn_of_mixed_universes
from fertjax.data.countries import REGIONS, identify, is_us, one_spelling
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.survey_options import as_list
from fertjax.inference.analysis import analyse
from fertjax.inference.arrays import AnyArray
from fertjax.mixture.study.declines import Pair, chosen_pairs, find_declines
from fertjax.mixture.study.splits import (
    PARAMETERS,
    SHARES,
    ParameterDraws,
    Splits,
    Terms,
    completed_fertility,
    ratio,
)
from fertjax.runtime.errors import InputError, listed, warn

if TYPE_CHECKING:
    from fertjax.inference.hardware import Hardware

MIN_DECLINE = 0.5
ALL = "all"

# As in the paper's Figure 5.
_POOLED_REGIONS = {"MENA": "MENA+CA", "CA": "MENA+CA"}
_REGION_NAMES = REGIONS | {"MENA+CA": "Middle East, North Africa, Europe and Central Asia", ALL: "All"}
# Rounding in Table S.2 alone leaves gaps of up to 0.13 children.
_LARGEST_GAP = 0.2


class Tables(NamedTuple):
    """docs/decomposition.md describes each under the name of its CSV file."""

    decomposition: pd.DataFrame
    eras: pd.DataFrame
    regions: pd.DataFrame
    correlations: pd.DataFrame


def decompose_draws(
    surveys: pd.DataFrame,
    draws: ParameterDraws | Float[AnyArray, "survey parameter draw"],
    *,
    pairs: Sequence[Sequence[str | int]] = (),
    by: str | Sequence[str] | None = None,
    min_decline: float = MIN_DECLINE,
    keep_flagged: bool = False,
    hardware: "Hardware | None" = None,
) -> Tables:
    """Find the declines, or take the given `pairs`, and return their tables. One draw gives no intervals.

    The draws are by name, or stacked in the order of `PARAMETERS`. `surveys` has a row for each of their
    rows. It needs the column `survey`, and its `country`, `year`, `cohort`, `mean_parity`, `region`,
    `status` and `provenance` are used where it has them.
    """
    if not isinstance(min_decline, Real) or not 0 <= min_decline < np.inf:
        raise InputError(f"--min-decline takes a number of children, 0 or more, not {min_decline!r}")
    stacked = _stacked(draws, len(surveys)) if isinstance(draws, Mapping) else draws
    means = analyse(_means, hardware, stacked)
    fitted = means["fitted"]
    surveys = with_standard_columns(surveys, fitted)
    usable = np.isfinite(fitted) & (keep_flagged | (surveys["status"] == "ok").to_numpy())
    eras: list[Pair] = []
    if len(pairs):
        declines = chosen_pairs(surveys, pairs)
        if unfit := [row for pair in declines for row in pair[:2] if not usable[row]]:
            raise InputError(f"--pair: cannot use {_list_flagged(surveys, unfit, keep_flagged)}")
    if not usable.all():
        where = "correlations" if len(pairs) else "decomposition"
        warn(f"left out of the {where}: {_list_flagged(surveys, np.flatnonzero(~usable), keep_flagged)}")
    if not len(pairs):
        declines, eras = find_declines(surveys[usable], None if by is None else as_list(by), min_decline)

    places = {pair: row for row, pair in enumerate(dict.fromkeys([*declines, *eras]))}
    splits = Splits(stacked, _first_and_last_rows(list(places)).T, hardware)
    table = _declines_table(surveys, list(places), splits)
    decline_rows, era_rows = ([places[pair] for pair in dict.fromkeys(kind)] for kind in (declines, eras))
    counted = counted_declines(table.iloc[decline_rows], table.iloc[era_rows])
    tables = Tables(
        table.iloc[decline_rows],
        table.iloc[era_rows],
        _regions(counted, splits),
        _correlations(surveys.assign(q_ps=means["q_ps"], lam=means["lam"])[usable]),
    )
    return Tables(*map(_drop_default_columns, tables))


def _means(draws: Float[AnyArray, "*survey parameter draw"]) -> dict[str, Float[AnyArray, "*survey"]]:
    named = {name: draws[..., k, :] for k, name in enumerate(PARAMETERS)}
    named["fitted"] = completed_fertility(named, named)
    return {name: named[name].mean(axis=-1, dtype=float) for name in ("fitted", "q_ps", "lam")}


def counted_declines(decomposition: pd.DataFrame, eras: pd.DataFrame) -> pd.DataFrame:
    """The rows that a mean or a count takes: a series of cohorts by its eras, and not again as a whole."""
    if eras.empty:
        return decomposition

    def series_of(table: pd.DataFrame) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(table.reindex(columns=["country", "group"], fill_value=""))

    others = decomposition[~series_of(decomposition).isin(series_of(eras))]
    return pd.concat([others, eras]) if len(others) else eras


def _first_and_last_rows(pairs: Sequence[Pair]) -> Int[np.ndarray, "2 decline"]:
    return np.array([[pair.first for pair in pairs], [pair.last for pair in pairs]], dtype=int)


def with_standard_columns(surveys: pd.DataFrame, fitted: Float[np.ndarray, " survey"]) -> pd.DataFrame:
    """A copy that has every column which the decomposition reads, each in a known type."""
    surveys = surveys.reset_index(drop=True)
    absent = pd.Series(None, index=surveys.index, dtype=object)
    for name in ("survey", "country", "region", PROVENANCE):
        surveys[name] = surveys.get(name, absent).astype("string").fillna("")
    for name in ("year", "cohort", "mean_parity"):
        surveys[name] = pd.to_numeric(surveys.get(name, absent), errors="coerce").astype(float)
    if 0 < len(lacking := surveys["survey"][surveys["mean_parity"].isna()].tolist()) < len(surveys):
        warn(f"the model's mean stands in for the missing mean_parity of {listed(lacking)}")
    status = surveys["status"].astype("string").fillna("no status") if "status" in surveys else None
    return surveys.assign(
        country=one_spelling(surveys["country"]),
        mean_parity=surveys["mean_parity"].fillna(pd.Series(fitted)),
        status="ok" if status is None else status.mask(status.str.lower() == "ok", "ok"),
        provenance=np.where(surveys[PROVENANCE].str.lower() == SYNTHETIC, SYNTHETIC, ""),
    )


def _stacked(draws: ParameterDraws, count: int) -> Float[np.ndarray, "survey parameter draw"]:
    if any(np.ndim(draws[name]) != 2 or len(draws[name]) != count for name in PARAMETERS):
        raise ValueError(f"the draws must be shaped [survey, draw], for {count} surveys")
    return np.stack([draws[name] for name in PARAMETERS], axis=1)


def _list_flagged(surveys: pd.DataFrame, rows: list[int] | np.ndarray, keep_flagged: bool) -> str:
    reasons = surveys["status"].iloc[rows].replace("ok", "no estimates").str.split(r"[:;]").str[0]
    names = [f"{name} ({why})" for name, why in zip(surveys["survey"].iloc[rows], reasons, strict=True)]
    return listed(names) + ("" if keep_flagged else "; --keep-flagged uses surveys whose status is not ok")


def _declines_table(surveys: pd.DataFrame, pairs: Sequence[Pair], splits: Splits) -> pd.DataFrame:
    """The columns of Table S.1 come first. As there, shares are of the observed change."""
    first, last = (surveys.take(rows).reset_index(drop=True) for rows in _first_and_last_rows(pairs))
    by_year = np.array([pair.time == "year" for pair in pairs], dtype=bool)
    start, end = (survey["year"].where(by_year, survey["cohort"]) for survey in (first, last))
    change = (last["mean_parity"] - first["mean_parity"]).round(10)
    summary = splits.of_each(change.to_numpy())
    means = {name: summary[name] for name in Terms._fields}
    same_country = first["country"] == last["country"]
    country = first["country"].where(same_country, first["country"] + " to " + last["country"])
    known = identify([*surveys["country"], *country])
    # The user's regions overrule ours, unless they are parts of a country.
    use_given = bool((surveys.groupby("country")["region"].nunique() <= 1).all())
    region = country.map(lambda code: known[code].region).astype("string")
    columns = {
        "country": country,
        "start": _integers_if_whole(start),
        "span": _integers_if_whole(end - start),
        "start_fertility": first["mean_parity"],
        "change": change,
        "stopping_share": ratio(means["stopping"], change.to_numpy()),
        "independent_share": ratio(means["independent"], change.to_numpy()),
        "name": country.map(lambda code: known[code].name),
        "region": region.mask(same_country & use_given & (first["region"] != ""), first["region"]),
        "group": [pair.group for pair in pairs],
        "time": [pair.time for pair in pairs],
        "first_survey": first["survey"],
        "last_survey": last["survey"],
        **means,
        "independent_symmetric_share": ratio(means["independent_symmetric"], means["model_change"]),
    }
    if splits.is_posterior:
        intervals = [name + end for name in (*Terms._fields, *SHARES) for end in ("_lo", "_hi")]
        columns |= {name: summary[name] for name in (*intervals, "p_mostly_independent")}
    columns["status"] = np.where((first["status"] == "ok") & (last["status"] == "ok"), "ok", "flagged")
    columns[PROVENANCE] = first[PROVENANCE].mask(last[PROVENANCE] == SYNTHETIC, SYNTHETIC)
    table = pd.DataFrame(columns)
    _warn_of_doubts(table)
    if "universe" in surveys:
        for row, name in enumerate(country):
            warn_of_mixed_universes(
                name, [(end["survey"][row], end["universe"][row]) for end in (first, last)]
            )
    return table


def _warn_of_doubts(table: pd.DataFrame) -> None:
    names = table["first_survey"] + " to " + table["last_survey"]
    if flagged := names[table["status"] != "ok"].tolist():
        warn(f"these declines rest on a survey whose status is not ok: {listed(flagged)}")
    if gaps := names[(table["change"] - table["model_change"]).abs() > _LARGEST_GAP].tolist():
        warn(
            f"the observed change and the model's differ by over {_LARGEST_GAP} children in {listed(gaps)}, "
            "as a low open top class can make them; independent_symmetric_share uses only the model's"
        )


def _regions(table: pd.DataFrame, splits: Splits) -> pd.DataFrame:
    """Unweighted means over declines. `table` is indexed by the declines of `splits`."""
    from scipy.special import stdtrit

    stacked = pd.concat([table[table["region"] != ""], table.assign(region=ALL)])
    stacked["region"] = stacked["region"].replace(_POOLED_REGIONS)
    parts = list(stacked.groupby(["region", "group"], sort=False))
    changes = np.array([part["change"].sum() for _, part in parts])
    summary = splits.of_sets([part.index.tolist() for _, part in parts], changes)
    rows = []
    for place, ((region, group), part) in enumerate(parts):
        n = len(part)
        region_name = _REGION_NAMES.get(str(region), region)
        row: dict[str, Any] = {"region": region, "name": region_name, "group": group, "declines": n}
        row["change"] = part["change"].mean()
        for name in SHARES:
            row[name] = part[name].mean(skipna=False)
            row[f"{name}_margin"] = stdtrit(n - 1, 0.975) * part[name].std() / np.sqrt(n) if n > 1 else np.nan
            if splits.is_posterior:
                row |= {name + end: summary[name + end][place] for end in ("_lo", "_hi")}
        if splits.is_posterior:
            row["p_mostly_independent"] = summary["p_mostly_independent"][place]
        rows.append(row | {PROVENANCE: part[PROVENANCE].max()})
    return pd.DataFrame(rows, columns=None if rows else ["region", "name", "declines", "change", *SHARES])


def _correlations(means: pd.DataFrame) -> pd.DataFrame:
    """Pearson's r between point estimates, with the US separate as in the paper."""
    from scipy.special import betainc

    in_us = is_us(means)
    rows = []
    for samples, subset in (("not US" if in_us.any() else ALL, means[~in_us]), ("US", means[in_us])):
        for name in ("mean_parity", "lam"):
            if len(subset) > 2 and min(subset["q_ps"].nunique(), subset[name].nunique()) > 1:
                r = subset["q_ps"].corr(subset[name])
                p = betainc((len(subset) - 2) / 2, 0.5, max(1 - r**2, 0))
                rows.append((samples, "q_ps", name, len(subset), r, p, subset[PROVENANCE].max()))
    return pd.DataFrame(rows, columns=["samples", "x", "y", "n", "r", "p", PROVENANCE])


def _integers_if_whole(values: pd.Series) -> pd.Series:
    return values.astype("Int64") if (values.dropna() % 1 == 0).all() else values


def _drop_default_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns in which every row has the default."""
    defaults = {"group": "", "status": "ok", PROVENANCE: ""}
    unused = [name for name, value in defaults.items() if name in table and (table[name] == value).all()]
    return table.drop(columns=unused).reset_index(drop=True)
