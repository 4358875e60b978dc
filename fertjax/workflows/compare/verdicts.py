"""The rules that put each method's answer into one vocabulary. docs/compare.md states them.

The question is whether fertility fell mostly because women stopped at a target parity. A published
method's thresholds are its own: the rules only rename its classes.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.dating import period_label
from fertjax.mixture.study.decomposition import Terms
from fertjax.survival.settings import HIGHEST_TARGET, MECHANISMS

VERDICTS = ("stopping", "mixed", "independent", "unclear", "no decline")
STOPPING, MIXED, INDEPENDENT, UNCLEAR, NO_DECLINE = VERDICTS
PROBABILITIES = {name: f"p_{name.replace(' ', '_')}" for name in VERDICTS}
AGREE, PARTLY, DIFFER, TOO_FEW = "agree", "partly agree", "differ", "too few verdicts"

NO_VOTE = "the cohort patterns describe at which parities fertility fell, and cast no vote on why"
CLASSES = {"limiting": STOPPING, "mixed": MIXED, "curtailment": INDEPENDENT}
_MECHANISMS = {"limiting": [STOPPING], "mixed": [STOPPING, "curtailment"], "curtailment": ["curtailment"]}

MIXED_SHARES = (0.25, 0.75)
NOTABLE_CHILDREN = 0.3
INTERVAL_SUFFIXES = ("", "_lo", "_hi")
PART_COLUMNS = tuple(f"children_{name}{end}" for name in MECHANISMS for end in INTERVAL_SUFFIXES)

Row = dict[str, Any]


class Fall(NamedTuple):
    """In children per woman, positive for a fall, with its 95% interval."""

    decline: float
    decline_lo: float
    decline_hi: float


def of_mixture(terms: Terms, min_decline: float) -> Row:
    """The row for the draws of one decline's terms. The larger of the paper's two gives the verdict."""
    fall, by_stopping = -terms.model_change, -terms.stopping_symmetric
    fell, mostly = fall >= min_decline, by_stopping > fall / 2
    probabilities = {
        STOPPING: (fell & mostly).mean(),
        INDEPENDENT: (fell & ~mostly).mean(),
        NO_DECLINE: (~fell).mean(),
    }
    verdict = STOPPING if by_stopping.mean() > fall.mean() / 2 else INDEPENDENT
    interval = Fall(fall.mean(), *np.quantile(fall, [0.025, 0.975]))
    row = _verdict_row(verdict, probabilities, interval, min_decline)
    if row["verdict"] != verdict:
        return row
    share = by_stopping.mean() / fall.mean()
    low, high = np.quantile(by_stopping / fall, [0.025, 0.975])
    return row | {
        "label": f"stopping share {share:z.0%}",
        "mechanisms": STOPPING if verdict == STOPPING else None,
        "stopping_symmetric_share": share,
        "stopping_symmetric_share_lo": low,
        "stopping_symmetric_share_hi": high,
    }


def of_cohort(pattern: Mapping[Any, Any], min_decline: float) -> Row:
    """The row for a row of `patterns.csv` that has a decline, of whatever size. It names no mechanism."""
    probabilities = {NO_DECLINE: pattern["p_no_decline"], UNCLEAR: 1 - pattern["p_no_decline"]}
    label = pattern["pattern"] if pattern["status"] == "ok" else pattern["status"]
    row = _verdict_row(
        UNCLEAR, probabilities, Fall._make(pattern[name] for name in Fall._fields), min_decline
    )
    if "note" not in row:
        row |= {"probability": np.nan, "note": NO_VOTE}
    if pattern["spans_agree"] is False:
        row = with_notes(row, "another span of smoothing gives another label")
    return row | {"label": label, "mechanisms": None}


def of_period(pathway: Mapping[Any, Any], min_decline: float) -> Row:
    """The verdict's row for a row of `pathways.csv` that has a fall in PADTFR, of whatever size."""
    level = pathway["p_no_decline"]
    probabilities = {
        verdict: (1 - level) * np.nan_to_num(pathway[f"p_{name}"]) for name, verdict in CLASSES.items()
    }
    probabilities |= {UNCLEAR: np.maximum(1 - level - sum(probabilities.values()), 0), NO_DECLINE: level}
    kind, postponement, spacing = (
        None if pd.isna(pathway[name]) else pathway[name] for name in ("stopping", "postponement", "spacing")
    )
    fall = Fall._make(pathway[name] for name in Fall._fields)
    is_level = pathway["status"].startswith(NO_DECLINE)
    row = _verdict_row(
        CLASSES.get(str(kind), UNCLEAR), probabilities, fall, min_decline, is_sure=not is_level
    )
    parts = [kind, f"{postponement} postponement" if postponement else None, "spacing" if spacing else None]
    row["label"] = ", ".join(filter(None, parts)) or (NO_DECLINE if is_level else "unclassified")
    if is_level:
        return row | {"note": pathway["status"]}
    if pd.notna(pathway["passing_peak"]):
        row = with_notes(row, f"a passing peak in {period_label(int(pathway['passing_peak']))} is set aside")
    if kind is None:
        status = pathway["status"]
        row = with_notes(row, status if status.startswith("no class") else f"no class of stopping: {status}")
    mechanisms = list(_MECHANISMS.get(str(kind), []))
    if postponement in ("substantial", "some"):
        mechanisms.append("postponement")
    if spacing:
        mechanisms.append("spacing")
    if pathway["decline_extrapolated"]:
        row = with_notes(
            row, "the fall rests on an extrapolated period, in which women of some ages were not seen"
        )
    return row | {"mechanisms": ", ".join(mechanisms) or None}


def of_mechanisms(own: Mapping[str, pd.DataFrame], draws: pd.DataFrame, min_decline: float) -> Row:
    """The row for one population's tables of `fertjax mechanisms`. The share of targets gives the verdict."""
    parts, groups = (
        own["attribution"].set_index("mechanism"),
        own["separable"].sort_values("children", ascending=False),
    )
    fall = Fall._make(parts[f"children{end}"]["total"] for end in INTERVAL_SUFFIXES)
    targets = own["stopping_split"].set_index("highest_target")["targets"][HIGHEST_TARGET]
    verdict, drawn = (
        by_share(*pair) for pair in ((targets, fall.decline), (draws["targets"], draws["total"]))
    )
    if STOPPING not in groups["mechanism"].tolist():
        verdict = drawn = np.array(UNCLEAR)
    drawn = np.where(draws["total"] < min_decline, NO_DECLINE, drawn)
    row = _verdict_row(str(verdict), {name: (drawn == name).mean() for name in VERDICTS}, fall, min_decline)
    for name in MECHANISMS:
        row |= {f"children_{name}{end}": parts[f"children{end}"][name] for end in INTERVAL_SUFFIXES}
    if "note" not in row:
        named = groups[(groups["children"] >= NOTABLE_CHILDREN) & (groups["children_lo"] > 0)]
        sizes = ", ".join(f"{one.mechanism} {one.children:z.1f}" for one in groups.itertuples())
        row["label"] = f"targets {targets / fall.decline:z.0%}; {sizes.replace('_', ' ')}"
        row["mechanisms"] = ", ".join(named["mechanism"]) or None
    status = parts["status"]["total"]
    return with_notes(row, "" if status == "ok" else status, "it is fertjax's own model, not peer-reviewed")


def by_share(targets: Any, fall: Any) -> np.ndarray:
    """The verdict, from the children of a fall that are due to targets."""
    low, high = MIXED_SHARES
    return np.select([targets < low * fall, targets > high * fall], [INDEPENDENT, STOPPING], MIXED)


def _verdict_row(
    verdict: str, probabilities: Mapping[str, Any], fall: Fall, min_decline: float, is_sure: bool = True
) -> Row:
    """A method names a mechanism only for a fall that is large enough, and surely a fall."""
    absent = np.nan if np.isnan(probabilities[NO_DECLINE]) else 0.0
    row: Row = {column: probabilities.get(name, absent) for name, column in PROBABILITIES.items()}
    row |= fall._asdict()
    if fall.decline < min_decline:
        note = f"naming a mechanism needs a fall of {min_decline:g} children (--min-decline)"
        return row | {"verdict": NO_DECLINE, "probability": row[PROBABILITIES[NO_DECLINE]], "note": note}
    if fall.decline_lo <= 0 or not is_sure:
        note = "the fall is within its sampling error, and needs more women"
        return row | {"verdict": UNCLEAR, "note": note}
    return row | {"verdict": verdict, "probability": row[PROBABILITIES[verdict]]}


def with_notes(row: Row, *notes: str) -> Row:
    """The row with these notes appended to its `note`."""
    return row | {"note": "; ".join(filter(None, [row.get("note"), *notes])) or None}


def agreement(verdicts: Mapping[str, Any]) -> dict[str, Row]:
    """For each method of one population: how far they agree, and which others differ from it."""
    given = {method: verdict for method, verdict in verdicts.items() if verdict not in (UNCLEAR, None)}
    distinct = set(given.values())
    if len(given) < 2:
        state = TOO_FEW
    elif len(distinct) == 1:
        state = AGREE
    else:
        state = PARTLY if distinct in ({MIXED, STOPPING}, {MIXED, INDEPENDENT}) else DIFFER
    rows = {}
    for method in verdicts:
        others = [other for other in given if method in given and given[other] != given[method]]
        rows[method] = {"agreement": state, "differs_from": ", ".join(others) or None}
    return rows
