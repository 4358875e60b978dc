"""The rules that put each method's answer into one vocabulary. docs/compare.md states them.

The question is whether fertility fell mostly because women stopped at a target parity. Every threshold
is the method's own: the rules only rename its classes.
"""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.mixture.study.decomposition import Terms

STOPPING, MIXED, INDEPENDENT, UNCLEAR, LEVEL = "stopping", "mixed", "independent", "unclear", "no decline"
PROBABILITIES = {
    name: f"p_{name.replace(' ', '_')}" for name in (STOPPING, MIXED, INDEPENDENT, UNCLEAR, LEVEL)
}
AGREE, PARTLY, DIFFER, TOO_FEW = "agree", "partly agree", "differ", "too few verdicts"

PATTERNS = {
    **dict.fromkeys(["CD", "CDm", "CU"], STOPPING),
    **dict.fromkeys(["GD", "GU"], INDEPENDENT),
    "other": UNCLEAR,
}
"""A fall that starts at one parity points to a target, and one that starts at all of them does not."""
CLASSES = {"limiting": STOPPING, "mixed": MIXED, "curtailment": INDEPENDENT}
_MECHANISMS = {"limiting": [STOPPING], "mixed": [STOPPING, "curtailment"], "curtailment": ["curtailment"]}

Row = dict[str, Any]


class Fall(NamedTuple):
    """In children per woman, positive for a fall, with its 95% interval."""

    decline: float
    decline_lo: float
    decline_hi: float


def of_mixture(terms: Terms, min_decline: float) -> Row:
    """From the draws of one decline's terms. The larger of the paper's two terms gives the verdict."""
    fall, by_stopping = -terms.model_change, -terms.stopping_symmetric
    fell, mostly = fall >= min_decline, by_stopping > fall / 2
    chances = {STOPPING: (fell & mostly).mean(), INDEPENDENT: (fell & ~mostly).mean(), LEVEL: (~fell).mean()}
    verdict = STOPPING if by_stopping.mean() > fall.mean() / 2 else INDEPENDENT
    row = _judged(verdict, chances, Fall(fall.mean(), *np.quantile(fall, [0.025, 0.975])), min_decline)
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


def of_cohort(pattern: Mapping[str, Any], min_decline: float) -> Row:
    """From a row of `patterns.csv` that has a decline, of whatever size."""
    chances = {LEVEL: pattern["p_no_decline"]}
    for name, verdict in PATTERNS.items():
        chances[verdict] = chances.get(verdict, 0) + pattern[f"p_{name}"]
    fall = Fall._make(pattern[name] for name in Fall._fields)
    label = pattern["pattern"] if pattern["status"] == "ok" else pattern["status"]
    row = _judged(PATTERNS.get(label, UNCLEAR), chances, fall, min_decline)
    if label == "other":
        row["note"] = "the leading parity moves neither up nor down, so none of the paper's patterns applies"
    return row | {"label": label, "mechanisms": STOPPING if row["verdict"] == STOPPING else None}


def of_period(pathway: Mapping[str, Any], fall: float, error: float, min_decline: float) -> Row:
    """From a row of `pathways.csv`, and the fall in PADTFR with its standard error.

    The paper's classes describe any population under six children, whether or not its fertility fell.
    """
    level = NormalDist(fall, error).cdf(min_decline) if error > 0 else np.nan
    chances = {verdict: (1 - level) * pathway[f"p_{name}"] for name, verdict in CLASSES.items()}
    chances |= {UNCLEAR: np.maximum(1 - level - sum(chances.values()), 0), LEVEL: level}
    kind, postponement, spacing = (
        None if pd.isna(pathway[name]) else pathway[name] for name in ("stopping", "postponement", "spacing")
    )
    margin = NormalDist().inv_cdf(0.975) * error
    row = _judged(
        CLASSES.get(str(kind), UNCLEAR), chances, Fall(fall, fall - margin, fall + margin), min_decline
    )
    parts = [kind, postponement and f"{postponement} postponement", "spacing" if spacing else None]
    row["label"] = ", ".join(filter(None, parts)) or "unclassified"
    if "note" in row:
        return row
    if kind is None:
        row["note"] = f"the paper's rules give no class of stopping: {pathway['status']}"
    named = _MECHANISMS.get(str(kind), []) + ["postponement"] * (postponement in ("substantial", "some"))
    return row | {"mechanisms": ", ".join(named + ["spacing"] * bool(spacing)) or None}


def _judged(verdict: str, chances: Mapping[str, Any], fall: Fall, min_decline: float) -> Row:
    """A method names a mechanism only for a fall that is large enough, and surely a fall."""
    absent = np.nan if np.isnan(chances[LEVEL]) else 0.0
    row: Row = {column: chances.get(name, absent) for name, column in PROBABILITIES.items()} | fall._asdict()
    if fall.decline < min_decline:
        note = f"naming a mechanism needs a fall of {min_decline:g} children (--min-decline)"
        return row | {"verdict": LEVEL, "probability": row[PROBABILITIES[LEVEL]], "note": note}
    if fall.decline_lo <= 0:
        return row | {
            "verdict": UNCLEAR,
            "note": "the fall is within its sampling error, and needs more women",
        }
    return row | {"verdict": verdict, "probability": row[PROBABILITIES[verdict]]}


def agreement(verdicts: Mapping[str, Any]) -> dict[str, Row]:
    """For each method of one population: how the three stand together, and which others say otherwise."""
    given = {method: own for method, own in verdicts.items() if own in (STOPPING, MIXED, INDEPENDENT, LEVEL)}
    said = set(given.values())
    if len(given) < 2:
        state = TOO_FEW
    elif len(said) == 1:
        state = AGREE
    else:
        state = PARTLY if said in ({MIXED, STOPPING}, {MIXED, INDEPENDENT}) else DIFFER
    return {
        method: {
            "agreement": state,
            "differs_from": ", ".join(
                other for other in given if given[other] != given.get(method, given[other])
            )
            or None,
        }
        for method in verdicts
    }
