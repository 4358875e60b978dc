"""The rows of pathways.csv: each population's classes with their probabilities, or why it has none."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.periods.pathways import (
    FEWEST_TO_REFIT,
    HIGH_FERTILITY,
    LABELS,
    PAPER_LINES,
    POSTPONEMENT,
    STOPPING,
    UNDEFINED,
    IndicatorSeries,
    ReferenceLines,
    Values,
    categorise,
    class_number,
    refitted_lines,
    statistics_of,
    with_residuals,
)
from fertjax.periods.support import FAULTS, Periods, Support, support_of
from fertjax.runtime.errors import InputError

MIDWAY = 4
"""The paper repeats its classification for the decline down to so many children."""

TABLES = ("pathways", "pathways_to_four")
_WHOLE = ("decline_start", "decline_end", "decline_extrapolated", "passing_peak", "births_8_to_10")
_CLASS_OF_EVENT = {
    **{f"p_{name}": "stopping" for name in ("pathway", *STOPPING)},
    **{f"p_postponement_{name}": "postponement" for name in POSTPONEMENT},
    "p_spacing": "spacing",
}


class Transition(NamedTuple):
    """What a row is made from. `draws` is empty for tables, which hold no covariances."""

    point: Values
    draws: Values
    support: Support

    @classmethod
    def missing(cls, draws: int = 0) -> "Transition":
        """That of a population without estimates."""
        point = statistics_of(IndicatorSeries.missing())
        return cls(point, {name: np.full(draws, np.nan) for name in point} if draws else {}, Support())


def transitions_of(
    periods: Periods, series: IndicatorSeries, draws: IndicatorSeries | None, min_decline: float
) -> tuple[Transition, Transition]:
    """A population's whole transition, and its part up to the last period with four children or more."""

    def first(count: int) -> Transition:
        drawn = (
            {} if draws is None else statistics_of(IndicatorSeries._make(part[:, :count] for part in draws))
        )
        point = statistics_of(IndicatorSeries._make(part[:count] for part in series))
        return Transition(
            point, drawn, support_of(Periods._make(part[:count] for part in periods), min_decline)
        )

    whole, high = first(len(periods.start)), np.flatnonzero(periods.padtfr >= MIDWAY)
    if not len(high):
        early = Transition.missing(0 if draws is None else len(draws.padtfr))
        return whole, early._replace(support=Support(cut_short=f"no period has {MIDWAY} children or more"))
    early = first(high[-1] + 1)
    is_unclassified = early.support.no_decline or early.point["tfr"] >= HIGH_FERTILITY
    if high[-1] + 1 < len(periods.start) and is_unclassified:
        reason = f"the periods of {MIDWAY} children or more show too little of the decline"
        early = early._replace(support=early.support._replace(cut_short=reason))
    return whole, early


def pathway_tables(
    transitions: Sequence[tuple[Transition, Transition]], refit: bool
) -> tuple[dict[str, pd.DataFrame], ReferenceLines]:
    """The `TABLES`, with a row for each population; and the lines, which the whole transitions set."""
    whole, early = zip(*transitions, strict=True)
    lines = drawn_lines = PAPER_LINES
    if refit:
        fitted = refitted_lines(_stacked([one.point for one in whole]))
        lines = ReferenceLines(*((float(a[0]), float(b[0])) for a, b in fitted))
        if np.isnan(lines).any():
            raise InputError(
                f"--refit needs at least {FEWEST_TO_REFIT} populations that differ, each with two periods "
                f"and a last total fertility under {HIGH_FERTILITY}; without it the paper's lines are used"
            )
        if whole[0].draws:
            drawn_lines = refitted_lines(_stacked([one.draws for one in whole]))
    tables = (_table(rows, lines, drawn_lines) for rows in (whole, early))
    return dict(zip(TABLES, tables, strict=True)), lines


def _stacked(measures: Sequence[Values]) -> Values:
    return {name: np.stack([values[name] for values in measures], axis=-1) for name in measures[0]}


def _table(rows: Sequence[Transition], lines: ReferenceLines, drawn_lines: ReferenceLines) -> pd.DataFrame:
    support = pd.DataFrame([row.support for row in rows])
    values = with_residuals(_stacked([row.point for row in rows]), lines)
    codes = _supported(categorise(values), support)
    table: dict[str, Any] = {"tfr": values["tfr"]}
    for name, labels in LABELS.items():
        cells: list[Any] = [None if index == UNDEFINED else labels[index] for index in codes[name]]
        table[name] = (
            pd.array(cells, dtype="Int64")
            if name == "spacing"
            else pd.Series(cells, dtype="str").mask(codes[name] == UNDEFINED)
        )
    table |= {"authors_class": class_number(codes), "status": _status(values, codes, support)}
    if rows[0].draws:
        draws = with_residuals(_stacked([row.draws for row in rows]), drawn_lines)
        events = _events(codes, _supported(categorise(draws), support))
        withheld = _withheld(support)
        for name, event in events.items():
            is_unknown = np.isnan(draws["tfr"]).any(axis=0) | withheld.get(
                _CLASS_OF_EVENT.get(name, ""), False
            )
            table[name] = np.where(is_unknown, np.nan, event.mean(axis=0))
        for name, drawn in draws.items():
            low, high = np.quantile(drawn, [0.025, 0.975], axis=0, method="nearest")
            table |= {name: values[name], f"{name}_lo": low, f"{name}_hi": high}
    else:
        table |= values
    return pd.DataFrame(table).join(support.drop(columns=list(FAULTS)).astype(dict.fromkeys(_WHOLE, "Int64")))


def _withheld(support: pd.DataFrame) -> dict[str, np.ndarray]:
    """For the labels that can be, in which rows the data do not support them."""
    no_decline, few, few_high, _ = (support[fault].ne("").to_numpy() for fault in FAULTS)
    return {
        "curvature": few | few_high,
        "stopping": no_decline | few | few_high,
        "postponement": no_decline | few,
        "spacing": no_decline | few,
    }


def _supported(codes: Mapping[str, np.ndarray], support: pd.DataFrame) -> dict[str, np.ndarray]:
    withheld = _withheld(support)
    return {name: np.where(withheld.get(name, False), UNDEFINED, code) for name, code in codes.items()}


def _events(codes: Mapping[str, np.ndarray], drawn: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        "p_pathway": class_number(drawn) == class_number(codes),
        **{f"p_{name}": drawn["stopping"] == k for k, name in enumerate(STOPPING)},
        **{f"p_postponement_{name}": drawn["postponement"] == k for k, name in enumerate(POSTPONEMENT)},
        "p_spacing": drawn["spacing"] == 1,
        "p_unclassified": class_number(drawn) == 0,
    }


def _status(values: Values, codes: Mapping[str, np.ndarray], support: pd.DataFrame) -> list[str]:
    no_decline, few, few_high, cut_short = (support[fault].to_numpy(str) for fault in FAULTS)
    is_high, still_high = (
        values["tfr"] >= HIGH_FERTILITY,
        f"total fertility is still {HIGH_FERTILITY} or more",
    )
    reasons = [
        (cut_short != "", cut_short),
        (np.isnan(values["tfr"]), "no period to classify"),
        ((no_decline != "") & is_high, np.char.add(no_decline, f"; {still_high}")),
        (no_decline != "", no_decline),
        (is_high, still_high),
        (few != "", few),
        (few_high != "", few_high),
        (np.isnan(values["curvature_ratio"]), "a progression ratio up to parity 9 is missing"),
        (codes["stopping"] == UNDEFINED, "the curvature ratio lies outside -20 to 30"),
        (codes["postponement"] == UNDEFINED, "the change in birth intervals is unknown"),
    ]
    conditions, texts = zip(*reasons, strict=True)
    return np.select(conditions, texts, "ok").tolist()
