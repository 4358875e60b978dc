"""Split each decline in completed fertility between stopping and the parity-independent mean.

Completed fertility is q M + (1 - q) lam, where q = q0 + q_ps stop at a target and have M children on
average (`mean_stoppers`). Every term is computed for all declines and all posterior draws at once; a
point estimate is the case of one draw.
"""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.checks import warn_of_mixed_universes
from fertjax.data.countries import REGIONS, identify, is_us, one_spelling
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.survey_options import as_list
from fertjax.mixture.study.declines import Pair, chosen_pairs, find_declines
from fertjax.runtime.errors import InputError, listed, warn

PARAMETERS = ("q0", "q_ps", "lam", "mean_stoppers")
MIN_DECLINE = 0.5
ALL = "all"

ParameterDraws = Mapping[str, Float[np.ndarray, "survey draw"]]
PerDraw = Float[np.ndarray, "decline draw"]

_SHARES = {
    "stopping_share": "stopping",
    "independent_share": "independent",
    "independent_symmetric_share": "independent_symmetric",
}
# As in the paper's Figure 5.
_POOLED_REGIONS = {"MENA": "MENA+CA", "CA": "MENA+CA"}
_REGION_NAMES = REGIONS | {"MENA+CA": "Middle East, North Africa, Europe and Central Asia", ALL: "All"}
# Rounding in Table S.2 alone leaves gaps of up to 0.13 children.
_LARGEST_GAP = 0.2


class Terms(NamedTuple):
    """In children per woman. The three that follow `model_change` sum to it, and so do the last two."""

    model_change: PerDraw
    stopping: PerDraw
    independent: PerDraw
    interaction: PerDraw
    stopping_symmetric: PerDraw
    independent_symmetric: PerDraw


class Tables(NamedTuple):
    """docs/decomposition.md describes each under the name of its CSV file."""

    decomposition: pd.DataFrame
    eras: pd.DataFrame
    regions: pd.DataFrame
    correlations: pd.DataFrame


def completed_fertility(
    stopping: ParameterDraws, independent: ParameterDraws
) -> Float[np.ndarray, "survey draw"]:
    """Mean parity, with the stoppers of one date and the parity-independent mean of the same or another."""
    q = stopping["q0"] + stopping["q_ps"]
    return q * np.where(q > 0, stopping["mean_stoppers"], 0) + (1 - q) * independent["lam"]


def decompose_change(first: ParameterDraws, last: ParameterDraws) -> Terms:
    """The paper's two scenarios, and the split that gives each half of their interaction."""
    start = completed_fertility(first, first)
    change = completed_fertility(last, last) - start
    stopping = completed_fertility(last, first) - start
    independent = completed_fertility(first, last) - start
    both = change - stopping - independent
    return Terms(change, stopping, independent, both, stopping + both / 2, independent + both / 2)


def decompose_draws(
    surveys: pd.DataFrame,
    draws: ParameterDraws,
    *,
    pairs: Sequence[Sequence[str | int]] = (),
    by: str | Sequence[str] | None = None,
    min_decline: float = MIN_DECLINE,
    keep_flagged: bool = False,
) -> Tables:
    """Find the declines, or take the given `pairs`, and return their tables. One draw gives no intervals.

    `surveys` has a row for each row of the draws. It needs the column `survey`, and its `country`, `year`,
    `cohort`, `mean_parity`, `region`, `status` and `provenance` are used where it has them.
    """
    if not isinstance(min_decline, Real) or not 0 <= min_decline < np.inf:
        raise InputError(f"--min-decline takes a number of children, 0 or more, not {min_decline!r}")
    draws = {name: np.asarray(draws[name]) for name in PARAMETERS}
    if any(values.ndim != 2 or len(values) != len(surveys) for values in draws.values()):
        raise ValueError(f"the draws must be shaped [survey, draw], for {len(surveys)} surveys")
    fitted = completed_fertility(draws, draws).mean(axis=1, dtype=float)
    surveys = _with_standard_columns(surveys, fitted)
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
    ends = _first_and_last_rows(list(places))
    first, last = ({name: draws[name][rows].astype(float) for name in draws} for rows in ends)
    terms = decompose_change(first, last)
    table = _declines_table(surveys, list(places), terms)
    decline_rows, era_rows = ([places[pair] for pair in dict.fromkeys(kind)] for kind in (declines, eras))
    counted = counted_declines(table.iloc[decline_rows], table.iloc[era_rows])
    tables = Tables(
        table.iloc[decline_rows],
        table.iloc[era_rows],
        _regions(counted, terms),
        _correlations(surveys[usable], {name: values[usable] for name, values in draws.items()}),
    )
    return Tables(*map(_drop_default_columns, tables))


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


def _with_standard_columns(surveys: pd.DataFrame, fitted: Float[np.ndarray, " survey"]) -> pd.DataFrame:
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


def _list_flagged(surveys: pd.DataFrame, rows: list[int] | np.ndarray, keep_flagged: bool) -> str:
    reasons = surveys["status"].iloc[rows].replace("ok", "no estimates").str.split(r"[:;]").str[0]
    names = [f"{name} ({why})" for name, why in zip(surveys["survey"].iloc[rows], reasons, strict=True)]
    return listed(names) + ("" if keep_flagged else "; --keep-flagged uses surveys whose status is not ok")


def _declines_table(surveys: pd.DataFrame, pairs: Sequence[Pair], terms: Terms) -> pd.DataFrame:
    """The columns of Table S.1 come first. As there, shares are of the observed change."""
    first, last = (surveys.take(rows).reset_index(drop=True) for rows in _first_and_last_rows(pairs))
    by_year = np.array([pair.time == "year" for pair in pairs], dtype=bool)
    start, end = (survey["year"].where(by_year, survey["cohort"]) for survey in (first, last))
    change = (last["mean_parity"] - first["mean_parity"]).round(10)
    means = {name: term.mean(axis=1) for name, term in terms._asdict().items()}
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
        "stopping_share": _ratio(means["stopping"], change.to_numpy()),
        "independent_share": _ratio(means["independent"], change.to_numpy()),
        "name": country.map(lambda code: known[code].name),
        "region": region.mask(same_country & use_given & (first["region"] != ""), first["region"]),
        "group": [pair.group for pair in pairs],
        "time": [pair.time for pair in pairs],
        "first_survey": first["survey"],
        "last_survey": last["survey"],
        **means,
        "independent_symmetric_share": _ratio(means["independent_symmetric"], means["model_change"]),
    }
    if terms.model_change.shape[1] > 1:
        for name, values in (terms._asdict() | _shares(terms)).items():
            columns[f"{name}_lo"], columns[f"{name}_hi"] = _interval(values)
        columns["p_mostly_independent"] = _mostly_independent(terms, change.to_numpy()[:, None])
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


def _regions(table: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """Unweighted means over declines. `table` is indexed by the rows of `terms`."""
    from scipy.special import stdtrit

    stacked = pd.concat([table[table["region"] != ""], table.assign(region=ALL)])
    stacked["region"] = stacked["region"].replace(_POOLED_REGIONS)
    is_posterior = terms.model_change.shape[1] > 1
    shares = _shares(terms)
    rows = []
    for (region, group), part in stacked.groupby(["region", "group"], sort=False):
        n, places = len(part), part.index.to_numpy()
        region_name = _REGION_NAMES.get(str(region), region)
        row: dict[str, Any] = {"region": region, "name": region_name, "group": group, "declines": n}
        row["change"] = part["change"].mean()
        for name in _SHARES:
            row[name] = part[name].mean(skipna=False)
            row[f"{name}_margin"] = stdtrit(n - 1, 0.975) * part[name].std() / np.sqrt(n) if n > 1 else np.nan
            if is_posterior:
                row[f"{name}_lo"], row[f"{name}_hi"] = _interval(shares[name][places].mean(axis=0))
        if is_posterior:
            summed = Terms(*(term[places].sum(axis=0) for term in terms))
            row["p_mostly_independent"] = _mostly_independent(summed, part["change"].sum())
        rows.append(row | {PROVENANCE: part[PROVENANCE].max()})
    return pd.DataFrame(rows, columns=None if rows else ["region", "name", "declines", "change", *_SHARES])


def _correlations(surveys: pd.DataFrame, draws: ParameterDraws) -> pd.DataFrame:
    """Pearson's r between point estimates, with the US separate as in the paper."""
    from scipy.special import betainc

    means = surveys.assign(**{name: draws[name].mean(axis=1, dtype=float) for name in ("q_ps", "lam")})
    in_us = is_us(surveys)
    rows = []
    for samples, subset in (("not US" if in_us.any() else ALL, means[~in_us]), ("US", means[in_us])):
        for name in ("mean_parity", "lam"):
            if len(subset) > 2 and min(subset["q_ps"].nunique(), subset[name].nunique()) > 1:
                r = subset["q_ps"].corr(subset[name])
                p = betainc((len(subset) - 2) / 2, 0.5, max(1 - r**2, 0))
                rows.append((samples, "q_ps", name, len(subset), r, p, subset[PROVENANCE].max()))
    return pd.DataFrame(rows, columns=["samples", "x", "y", "n", "r", "p", PROVENANCE])


def _shares(terms: Terms) -> dict[str, PerDraw]:
    """Each term over the same draw's change, so that an interval includes the change's uncertainty."""
    return {share: _ratio(getattr(terms, name), terms.model_change) for share, name in _SHARES.items()}


def _mostly_independent(terms: Terms, observed: np.ndarray | float) -> np.ndarray:
    """The share of draws that move the observed way, and further by the independent mean than by stopping."""
    sign = np.where(np.asarray(observed) > 0, 1, -1)
    return ((sign * terms.model_change > 0) & (sign * (terms.independent - terms.stopping) > 0)).mean(axis=-1)


def _interval(values: Float[np.ndarray, "*decline draw"]) -> Float[np.ndarray, "2 *decline"]:
    return np.quantile(values, [0.025, 0.975], axis=-1)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole == 0, np.nan, whole)


def _integers_if_whole(values: pd.Series) -> pd.Series:
    return values.astype("Int64") if (values.dropna() % 1 == 0).all() else values


def _drop_default_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns in which every row has the default."""
    defaults = {"group": "", "status": "ok", PROVENANCE: ""}
    unused = [name for name, value in defaults.items() if name in table and (table[name] == value).all()]
    return table.drop(columns=unused).reset_index(drop=True)
