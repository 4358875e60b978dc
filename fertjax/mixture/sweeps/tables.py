"""The tables of a sweep: its rows, what each prior does to them, and what it does to the declines."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.histograms import PROVENANCE
from fertjax.inference.hardware import Hardware
from fertjax.mixture import status
from fertjax.mixture.draws import SUFFIXES, Draws
from fertjax.mixture.result import Fit, renamed
from fertjax.mixture.study.decomposition import counted_declines, decompose_draws
from fertjax.mixture.study.splits import PARAMETERS, Splits, Summary
from fertjax.mixture.sweeps.record import METHODS, Record
from fertjax.runtime.errors import hold_warnings, warn
from fertjax.runtime.threads import thread_pool

HEADLINE = "independent_symmetric_share"
NOTABLE_SHIFT = 0.5
"""In posterior standard deviations; well clear of what sampling alone does."""
STUDY_CHOICES = ("pairs", "by", "min_decline", "keep_flagged")
"""The options of `decompose` that a study records, and that a sweep from it follows."""

_DECLINE = ["country", "group", "start", "span", "change", "first_survey", "last_survey", PROVENANCE]

_declines: WeakKeyDictionary[Draws, dict[str, tuple[pd.DataFrame, list[str]]]] = WeakKeyDictionary()
"""With their warnings, by the draws and a study's choices, so that a further sweep can reuse them."""


def base_declines(base: Fit) -> pd.DataFrame:
    """The declines and eras that `decompose` finds, with the rows of their `first` and `last` surveys."""
    used, known = base.run["settings"], _declines.setdefault(base.posterior, {})
    choices = {name: used[name] for name in STUDY_CHOICES if name in used}
    if repr(choices) not in known:
        with hold_warnings() as held:
            table = _find_declines(base, choices)
        known[repr(choices)] = table, list(map(str, held))
    table, messages = known[repr(choices)]
    # A sweep has neither the options of `decompose` nor its file of eras.
    for message in messages:
        if "eras.csv" not in message:
            warn(message.partition("; --")[0])
    return table


def _find_declines(base: Fit, choices: dict[str, Any]) -> pd.DataFrame:
    summary = base.summary
    if not base.posterior.targets or not {"year", "cohort"} & set(summary):
        return pd.DataFrame({"first": [], "last": []}, dtype=int)
    tables = decompose_draws(summary, {name: summary[[name]].to_numpy() for name in PARAMETERS}, **choices)
    parts = [tables.decomposition, tables.eras] if len(tables.eras) else [tables.decomposition]
    both = pd.concat(parts).drop_duplicates(["first_survey", "last_survey"]).reset_index(drop=True)
    row = pd.Index(summary["survey"]).get_indexer
    known = both[[name for name in _DECLINE if name in both]]
    ends = ["first_survey", "last_survey"]
    counted = pd.MultiIndex.from_frame(counted_declines(tables.decomposition, tables.eras)[ends])
    known = known.assign(counted=pd.MultiIndex.from_frame(both[ends]).isin(counted))
    return known.assign(first=row(both["first_survey"]), last=row(both["last_survey"]))


def shifts(base: Fit, swept: Record) -> Float[np.ndarray, "prior survey quantity"]:
    """How far each mean is from the base's, in the base's standard deviations; NaN for a constant."""
    means, sds = (base.summary[[name + end for name in swept.reported]].to_numpy() for end in SUFFIXES[:2])
    return (swept.statistics[..., 0] - means) / np.where(sds > 0, sds, np.nan)


def rows(base: Fit, swept: Record) -> pd.DataFrame:
    """The summary's columns, a row per prior and survey, and then how each row was made."""
    summary = base.summary
    described = summary.loc[np.tile(summary.index, len(swept.labels)), :"mean_parity"].reset_index(drop=True)  # type: ignore[misc]
    names = [name + end for name in swept.reported for end in SUFFIXES]
    numbers = pd.DataFrame(swept.statistics.reshape(len(described), -1), columns=names)
    numbers.insert(names.index("theta") + 1, "theta_median", swept.theta_median.ravel())
    numbers["modes"] = swept.modes.ravel()
    checks = pd.DataFrame({name: values.ravel() for name, values in swept.checks.items()})
    checks.insert(3, "status", status.statuses(swept.faults()))
    moved = np.nan_to_num(np.abs(shifts(base, swept))).reshape(len(described), -1)
    added = {
        "method": swept.method.ravel().tolist(),
        "pareto_k": swept.pareto_k.ravel(),
        "shift": moved.max(axis=1),
        "shifted": np.where(moved.any(axis=1), np.take(swept.reported, moved.argmax(axis=1)), ""),
    }
    described = described.rename(columns=renamed(described.columns, ["prior", *added]))
    described.insert(0, "prior", [label for label in swept.labels for _ in summary.index])
    return pd.concat([described, numbers, checks, pd.DataFrame(added)], axis=1)


def by_prior(base: Fit, swept: Record, table: pd.DataFrame) -> pd.DataFrame:
    """How each prior's rows were made, and how far the trustworthy ones moved."""
    usable = (table["status"] == status.OK).to_numpy().reshape(swept.method.shape)
    columns: dict[str, object] = {"prior": swept.labels}
    columns |= {method: (swept.method == method).sum(axis=1) for method in METHODS}
    columns["flagged"] = (~usable).sum(axis=1)
    moved = np.where(usable[..., None], shifts(base, swept), np.nan)
    for place, name in enumerate(swept.reported):
        if name in base.posterior.names or np.isfinite(moved[..., place]).any():
            shift = pd.DataFrame(moved[..., place])
            columns[f"{name}_shift"] = shift.median(axis=1)
            columns[f"{name}_moved"] = (shift.abs() > NOTABLE_SHIFT).sum(axis=1)
    return pd.DataFrame(columns)


def declines(
    pairs: pd.DataFrame, swept: Record, table: pd.DataFrame, hardware: Hardware
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each decline under each prior; and for each prior the headline, the mean over those that count."""
    if pairs.empty:
        no_headlines = pd.DataFrame(index=range(len(swept.labels)))
        return pd.DataFrame(columns=["prior", "country", HEADLINE]), no_headlines
    priors, kept = len(swept.labels), swept.kept_draws()
    # The draws have a row for each kept survey and prior, and the declines run by prior.
    ends = swept.kept_place[pairs[["first", "last"]].to_numpy()] * priors + np.arange(priors)[:, None, None]
    splits = Splits(kept, ends.reshape(-1, 2), hardware)
    described = pairs.loc[np.tile(pairs.index, priors)].drop(columns=["first", "last"]).reset_index(drop=True)
    described.insert(0, "prior", [label for label in swept.labels for _ in pairs.index])
    change = described["change"].to_numpy()
    counted = np.arange(len(described)).reshape(priors, -1)[:, pairs["counted"].to_numpy()]
    with thread_pool(1) as pool:
        of_all = pool.submit(splits.of_sets, counted, change[counted].sum(axis=1))
        each, overall = splits.of_each(change), of_all.result()
    share = each["independent_symmetric"] / each["model_change"]
    is_ok = (table["status"] == status.OK).to_numpy().reshape(swept.method.shape)
    usable = (is_ok[:, pairs["first"]] & is_ok[:, pairs["last"]]).ravel()
    parts = {"stopping_share": each["stopping"] / change, "independent_share": each["independent"] / change}
    numbers = parts | _with_interval(share, each) | {"status": np.where(usable, status.OK, "flagged")}

    counts = {"declines": counted.shape[1], "mostly_independent": (share[counted] > 0.5).sum(axis=1)}
    return described.assign(**numbers), pd.DataFrame(
        counts | _with_interval(share[counted].mean(axis=1), overall)
    )


def _with_interval(value: np.ndarray, summary: Summary) -> dict[str, np.ndarray]:
    return {HEADLINE: value} | {HEADLINE + end: summary[HEADLINE + end] for end in ("_lo", "_hi")}
