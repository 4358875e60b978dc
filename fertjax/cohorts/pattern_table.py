"""A population's row of `patterns.csv`: its label, or the reason why it has none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.cohorts.intervals import with_interval
from fertjax.cohorts.patterns import NO_DECLINE, PATTERNS, Indicators, classify_decline, pattern_of
from fertjax.cohorts.samples import TOP, UNCAPPED, CohortSample
from fertjax.cohorts.settings import Settings
from fertjax.cohorts.smoothing import CohortSeries

OK, TOO_FEW, LACKING, NOT_FALLING = "ok", "too few cohorts", "ratios missing", "no decline"
FEWEST_COHORTS = 3
"""A direction takes two changes, and so three cohorts that were not merely interpolated."""
PROBABILITIES = tuple(f"p_{name}" for name in (*PATTERNS, "no_decline"))
OTHER_SPANS = {
    0.0: "pattern_unsmoothed",
    0.3: "pattern_span_30",
    0.5: "pattern_span_50",
    0.75: "pattern_span_75",
    1.0: "pattern_span_100",
}
"""The spans under which every label is given again, and their columns."""
PAPER_ONSET_FERTILITY = 5.5
COLUMNS = (
    *("pattern", "probability", "status", "note"),
    *("onset_cohort", "onset_fertility", "end_cohort", "end_fertility"),
    *("decline", "decline_lo", "decline_hi"),
    *("onset_parity", "onset_cv", "onset_cv_lo", "onset_cv_hi", "shift", "shift_lo", "shift_hi"),
    *("trough_cv", "trough_cv_lo", "trough_cv_hi", "trough_cohort", "trough_fertility"),
    *PROBABILITIES,
    *("surveys", "cohorts_observed", "counted_to", "span", "universe"),
    *OTHER_SPANS.values(),
    *("spans_agree", "paper_onset_cohort", "paper_onset_parity", "paper_onset_cv", "paper_pattern"),
)


def pattern_row(
    samples: Sequence[CohortSample],
    series: CohortSeries,
    total: Float[np.ndarray, "draw cohort"],
    indicators: Indicators,
    settings: Settings,
) -> dict[str, Any]:
    """The columns that have a value. `probability` is the share of replicates that agree with the result."""
    complete = series.cohort[~np.isnan(total[0])].astype(float)
    points = np.concatenate([sample.cohort for sample in samples])[series.used[:, :TOP].any(axis=1)]
    in_range = (points > complete.min(initial=np.inf) - 1) & (points < complete.max(initial=-np.inf) + 1)
    observed = len(np.unique(points[in_range]))
    cap = max(sample.cap for sample in samples)
    row: dict[str, Any] = {
        "surveys": len(samples),
        "cohorts_observed": observed,
        "counted_to": cap if cap < UNCAPPED else None,
        "span": series.span,
        "universe": " and ".join(sorted({str(s.universe) for s in samples if s.universe})) or None,
    }
    absent = np.flatnonzero(np.isnan(series.values[0]).all(axis=0))
    if not len(complete) and len(absent):
        what = f"the ratio from parity {absent[0]}" if absent[0] < TOP else "the mean of the class 6+"
        note = (
            f"no cohort gives {what}, so total fertility is unknown; the method needs every parity up to "
            "5 apart, and a top class of 6+ or higher"
        )
        return row | {"status": LACKING, "note": note}
    if observed < FEWEST_COHORTS:
        note = f"a pattern needs {FEWEST_COHORTS} cohorts with all their ratios, and it has {observed}"
        if len(np.unique(points)) > observed:
            note += f"; the others lack a ratio, or {settings.min_women} women behind it (--min-women)"
        return row | {"status": TOO_FEW, "note": note}
    return row | _classification_columns(series, total, indicators, settings)


def _classification_columns(
    series: CohortSeries, total: np.ndarray, indicators: Indicators, settings: Settings
) -> dict[str, Any]:
    draws = classify_decline(total, indicators, upper=settings.upper, min_decline=settings.min_decline)
    pattern = draws.pattern[0]
    start, end, trough = draws.start[0], draws.end[0], draws.trough[0]
    row: dict[str, Any] = _scalar_interval("decline", total[:, start] - total[:, end])
    if len(total) > 1:
        shares = np.bincount(draws.pattern[1:], minlength=len(PROBABILITIES)) / (len(total) - 1)
        row |= dict(zip(PROBABILITIES, shares, strict=True)) | {"probability": shares[pattern]}
    if pattern == NO_DECLINE:
        note = (
            f"total fertility falls by at most {row['decline']:.2f}, and a pattern needs a fall of "
            f"{settings.min_decline:g} (--min-decline)"
        )
        if row["decline"] <= 0 or np.isnan(row["decline"]):
            note = "total fertility never falls"
        return row | {"status": NOT_FALLING, "note": note}
    if row["decline_lo"] <= 0:
        note = f"the largest fall in total fertility, {row['decline']:.2f}, is within its sampling error"
        return row | {"status": NOT_FALLING, "note": note, "probability": row["p_no_decline"]}
    for name, index in (("onset", start), ("end", end), ("trough", trough)):
        row |= {f"{name}_cohort": series.cohort[index], f"{name}_fertility": total[0, index]}
    for name in ("onset_cv", "shift", "trough_cv"):
        row |= _scalar_interval(name, getattr(draws, name))
    row |= _paper_onset(
        series, total[0], Indicators._make(values[0] for values in indicators), draws.shift[0], settings
    )
    return row | {"pattern": PATTERNS[pattern], "status": OK, "onset_parity": draws.onset_parity[0]}


def _paper_onset(
    series: CohortSeries,
    total: Float[np.ndarray, " cohort"],
    indicators: Indicators,
    shift: np.ndarray,
    settings: Settings,
) -> dict[str, Any]:
    """The paper's onset: the change between the two oldest cohorts above 5.5 children, if that is a fall."""
    is_high = total > PAPER_ONSET_FERTILITY
    older = np.flatnonzero(is_high[:-1] & is_high[1:])
    if not len(older):
        return {}
    row: dict[str, Any] = {"paper_onset_cohort": series.cohort[older[0]]}
    parity, cv = (values[older[0] + 1] for values in indicators)
    if not np.isnan(cv):
        pattern = PATTERNS[int(pattern_of(parity, cv, shift, settings.upper))]
        row |= {"paper_onset_parity": parity, "paper_onset_cv": cv, "paper_pattern": pattern}
    return row


def with_other_spans(
    row: dict[str, Any], estimates: Mapping[float, tuple[np.ndarray, Indicators]], settings: Settings
) -> dict[str, Any]:
    """The row with the label that each span gives to its estimate of total fertility and the indicators."""
    if row["status"] not in (OK, NOT_FALLING):
        return row
    labels = {}
    for span, (total, indicators) in estimates.items():
        found = classify_decline(total, indicators, upper=settings.upper, min_decline=settings.min_decline)
        labels[OTHER_SPANS[span]] = (*PATTERNS, NOT_FALLING)[found.pattern[0]]
    return row | labels | {"spans_agree": set(labels.values()) == {row.get("pattern", NOT_FALLING)}}


def _scalar_interval(name: str, draws: Float[np.ndarray, " draw"]) -> dict[str, float]:
    return {column: float(value[0]) for column, value in with_interval(name, draws).items()}
