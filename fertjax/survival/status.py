"""Say where an attribution is not to be trusted, and which mechanisms are then to be read as a sum."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.survival.checks import FERTILITY, INTERVAL, MEASURES, PROGRESSION, STANDARD_ERRORS, TOLERANCES
from fertjax.survival.parameters import HIGH, Parameters
from fertjax.survival.settings import MECHANISMS, POSTPONEMENT, SPACING, STOPPING

OK = "ok"
WIDEST_MARGIN = 0.75
"""Children. Two parts cannot be told apart if either is this uncertain, and their sum far less so."""
MOST_CORRELATION = -0.6
RIVAL_LOG_LIKELIHOOD, RIVAL_CHILDREN = 3.0, 0.3
"""Another optimum is a rival if it is within the first, and a part differs there by the second."""
MOST_MISSED = 0.15
"""Of a measure's figures. One stray miss, as from displaced births, condemns no model."""
_RESTS_ON = {
    PROGRESSION: ("progression ratios", (STOPPING, POSTPONEMENT)),
    INTERVAL: ("birth intervals", (SPACING, POSTPONEMENT)),
    FERTILITY: ("total fertility", MECHANISMS),
}


class Fault(NamedTuple):
    text: str
    joins: tuple[str, ...] = ()
    """The mechanisms of which only the sum is to be trusted."""


def misfits(checks: pd.DataFrame) -> Iterator[Fault]:
    for measure in MEASURES:
        rows, (words, joins) = checks[checks["measure"] == measure], _RESTS_ON[measure]
        missed, gap = rows["missed"], (rows["fitted"] - rows["observed"]).mean()
        if rows.empty:
            yield Fault(f"too few births to check its {words}")
        elif missed.sum() > 1 and missed.mean() > MOST_MISSED:
            yield Fault(f"does not reproduce the {words} ({missed.sum()} of {len(missed)} missed)", joins)
        elif abs(gap) > max(
            TOLERANCES[measure] / 2, STANDARD_ERRORS * np.linalg.norm(rows["observed_se"]) / len(rows)
        ):
            yield Fault(f"does not reproduce the {words} (off by {gap:.2g} on average)", joins)


def confusions(errors: Float[np.ndarray, "draw mechanism"]) -> Iterator[Fault]:
    """The pairs whose errors are large and opposite."""
    margins, correlation = 1.96 * errors.std(axis=0), np.corrcoef(errors.T)
    for one, other in combinations(range(len(MECHANISMS)), 2):
        if max(margins[[one, other]]) > WIDEST_MARGIN and correlation[one, other] < MOST_CORRELATION:
            yield _cannot_part(MECHANISMS[one], MECHANISMS[other])


def blurred_stopping(
    vector: Float[np.ndarray, " parameter"], parts: Float[np.ndarray, " mechanism"]
) -> Iterator[Fault]:
    """The longest pause that the model allows is like stopping, and the leakiest stopping like a pause."""
    found, most = (Parameters.of(one).biology for one in (vector, HIGH))
    matters = dict(zip(MECHANISMS, np.abs(parts) > RIVAL_CHILDREN, strict=True))
    is_endless, is_leaky = np.isclose(
        [found.log_reconsider, found.failure], [most.log_reconsider, most.failure]
    )
    if (is_endless and matters[POSTPONEMENT]) or (is_leaky and matters[STOPPING]):
        yield _cannot_part(STOPPING, POSTPONEMENT)


def rivals(gaps: Float[np.ndarray, " start"], parts: Float[np.ndarray, "start mechanism"]) -> Iterator[Fault]:
    """`gaps` are each start's log likelihood below the best."""
    differences = np.abs(parts - parts[gaps.argmin()])[gaps < RIVAL_LOG_LIKELIHOOD].max(axis=0)
    if differences.max() > RIVAL_CHILDREN:
        joins = tuple(MECHANISMS[place] for place in sorted(differences.argsort()[-2:]))
        yield Fault("another optimum fits about as well", joins)
        yield _cannot_part(*joins)


def _cannot_part(one: str, other: str) -> Fault:
    return Fault(f"cannot part {one} from {other}", (one, other))


def status_of(faults: list[Fault]) -> str:
    return "; ".join(dict.fromkeys(fault.text for fault in faults)) or OK


def groups_of(faults: list[Fault]) -> list[tuple[str, ...]]:
    """The mechanisms, in the smallest groups that keep together all that any fault joins."""
    groups = [{name} for name in MECHANISMS]
    for joins in (set(fault.joins) for fault in faults if fault.joins):
        groups = [one for one in groups if not one & joins] + [
            set().union(*(one for one in groups if one & joins))
        ]
    ordered = [tuple(name for name in MECHANISMS if name in group) for group in groups]
    return sorted(ordered, key=lambda group: MECHANISMS.index(group[0]))
