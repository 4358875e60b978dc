"""The tables of a sweep: its rows, what each prior does to them, and what it does to the declines."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.mixture import status
from fertjax.mixture.result import Fit, renamed
from fertjax.mixture.study.decomposition import PARAMETERS, Terms, decompose_draws, split
from fertjax.mixture.sweeps.sweeper import METHODS, Sweeper
from fertjax.runtime.errors import warn

SUFFIXES = ("", "_sd", "_lo", "_hi")
HEADLINE = "independent_symmetric_share"
NOTABLE_SHIFT = 0.5
"""In posterior standard deviations; well clear of what sampling alone does."""

_DECLINE = ["country", "group", "start", "span", "change", "first_survey", "last_survey", PROVENANCE]


def base_declines(base: Fit) -> pd.DataFrame:
    """The declines and eras that `decompose` finds, with the rows of their `first` and `last` surveys."""
    summary = base.summary
    if not base.posterior.targets or not {"year", "cohort"} & set(summary):
        return pd.DataFrame({"first": [], "last": []}, dtype=int)
    with warnings.catch_warnings(record=True, action="always") as caught:
        tables = decompose_draws(summary, {name: summary[[name]].to_numpy() for name in PARAMETERS})
    # A sweep has neither the options of `decompose` nor its file of eras.
    for message in (str(one.message) for one in caught if "eras.csv" not in str(one.message)):
        warn(message.partition("; --")[0])
    parts = [tables.decomposition, *[tables.eras] * (len(tables.eras) > 0)]
    both = pd.concat(parts).drop_duplicates(["first_survey", "last_survey"]).reset_index(drop=True)
    row = pd.Index(summary["survey"]).get_indexer
    known = both[[name for name in _DECLINE if name in both]]
    return known.assign(first=row(both["first_survey"]), last=row(both["last_survey"]))


def shifts(base: Fit, swept: Sweeper) -> Float[np.ndarray, "prior survey quantity"]:
    """How far each mean is from the base's, in the base's standard deviations; NaN for a constant."""
    means, sds = (base.summary[[name + end for name in swept.reported]].to_numpy() for end in SUFFIXES[:2])
    return (swept.statistics[..., 0] - means) / np.where(sds > 0, sds, np.nan)


def rows(base: Fit, swept: Sweeper, labels: Sequence[str]) -> pd.DataFrame:
    """The summary's columns, a row per prior and survey, and then how each row was made."""
    summary = base.summary
    described = summary.loc[np.tile(summary.index, len(labels)), :"mean_parity"].reset_index(drop=True)  # type: ignore[misc]
    names = [name + end for name in swept.reported for end in SUFFIXES]
    numbers = pd.DataFrame(swept.statistics.reshape(len(described), -1), columns=names)
    checks = pd.DataFrame({name: values.ravel() for name, values in swept.checks.items()})
    checks.insert(3, "status", status.statuses(swept.faults()))
    moved = np.nan_to_num(np.abs(shifts(base, swept))).reshape(len(described), -1)
    own = {
        "method": swept.method.ravel().tolist(),
        "pareto_k": swept.pareto_k.ravel(),
        "shift": moved.max(axis=1),
        "shifted": np.where(moved.any(axis=1), np.take(swept.reported, moved.argmax(axis=1)), ""),
    }
    described = described.rename(columns=renamed(described.columns, ["prior", *own]))
    described.insert(0, "prior", [label for label in labels for _ in summary.index])
    return pd.concat([described, numbers, checks, pd.DataFrame(own)], axis=1)


def by_prior(base: Fit, swept: Sweeper, labels: Sequence[str], table: pd.DataFrame) -> pd.DataFrame:
    """How each prior's rows were made, and how far the trustworthy ones moved."""
    usable = (table["status"] == status.OK).to_numpy().reshape(swept.method.shape)
    columns: dict[str, object] = {"prior": labels}
    columns |= {method: (swept.method == method).sum(axis=1) for method in METHODS}
    columns["flagged"] = (~usable).sum(axis=1)
    moved = np.where(usable[..., None], shifts(base, swept), np.nan)
    for place, name in enumerate(swept.reported):
        if name in base.posterior.names or np.isfinite(moved[..., place]).any():
            own = pd.DataFrame(moved[..., place])
            columns[f"{name}_shift"] = own.median(axis=1)
            columns[f"{name}_moved"] = (own.abs() > NOTABLE_SHIFT).sum(axis=1)
    return pd.DataFrame(columns)


def declines(
    found: pd.DataFrame, swept: Sweeper, labels: Sequence[str], table: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each decline under each prior; and for each prior the headline, the mean over its declines."""
    if found.empty:
        return pd.DataFrame(columns=["prior", *_DECLINE[:1], HEADLINE]), pd.DataFrame(
            index=range(len(labels))
        )
    is_ok = (table["status"] == status.OK).to_numpy().reshape(swept.method.shape)
    change, each, headlines = found["change"].to_numpy(), [], []
    for prior in range(len(labels)):
        ends = (np.stack([swept.kept[row][prior] for row in found[end]], 1) for end in ("first", "last"))
        terms = split(*(dict(zip(PARAMETERS, draws.astype(float), strict=True)) for draws in ends))
        means = Terms(*(term.mean(axis=1) for term in terms))
        shares, share = (one.independent_symmetric / one.model_change for one in (terms, means))
        usable = is_ok[prior, found["first"]] & is_ok[prior, found["last"]]
        each.append(
            {
                "stopping_share": means.stopping / change,
                "independent_share": means.independent / change,
                **_with_interval(share, shares),
                "status": np.where(usable, status.OK, "flagged"),
            }
        )
        counts = {"declines": len(found), "mostly_independent": (share > 0.5).sum()}
        headlines.append(counts | _with_interval(share.mean(), shares.mean(axis=0)))
    described = found.loc[np.tile(found.index, len(labels))].drop(columns=["first", "last"])
    described.insert(0, "prior", [label for label in labels for _ in found.index])
    numbers = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
    return described.reset_index(drop=True).assign(**numbers), pd.DataFrame(headlines)


def labelled(table: pd.DataFrame, synthetic: np.ndarray | bool) -> pd.DataFrame:
    """With the column that marks what comes from made-up data, if anything does."""
    return table.assign(provenance=np.where(synthetic, SYNTHETIC, "")[()]) if np.any(synthetic) else table


def _with_interval(value: np.ndarray, draws: Float[np.ndarray, "*decline draw"]) -> dict[str, np.ndarray]:
    low, high = np.quantile(draws, [0.025, 0.975], axis=-1)
    return {HEADLINE: value, f"{HEADLINE}_lo": low, f"{HEADLINE}_hi": high}
