"""Scenarios that resemble the countries of each class of Timæus and Moultrie (2020).

They were tuned until their true progression ratios and intervals lay among those countries';
scripts/validation/realistic_scenarios.py draws the comparison. Each has a leading mechanism, and others too.
"""

from typing import Any


def _over_the_transition(before: Any, after: Any) -> dict[int, Any]:
    return {1970: before, 2010: after}


_BACKGROUND = {
    "fecundability": 0.17,
    "heterogeneity": 0.55,
    "sterile": 0.012,
    "never_in_union": 0.008,
    "sterility_age": 42,
    "union_age": 18.5,
    "union_end": 0.012,
    "pregnancy_loss": 0.15,
    "postpartum_months": 17,
    "infant_mortality": 0.1,
    "child_mortality": 0.05,
    "spacing_spread": 0.35,
    "failure": 0.04,
    "displacement": 0.05,
    "age_heaping": 0.05,
    "date_heaping": 0.03,
    "omission": 0.02,
}
_MODERNISING = _BACKGROUND | {
    "union_age": _over_the_transition(18.5, 21),
    "childlessness": _over_the_transition(0, 0.06),
    "infant_mortality": _over_the_transition(0.12, 0.04),
}

REALISTIC: dict[str, dict[str, Any]] = {
    "realistic-level": _BACKGROUND | {"union_age": 22, "postpartum_months": 20, "curtailment": 0.04},
    "realistic-limiting": _MODERNISING
    | {
        "postpartum_months": _over_the_transition(15, 14),
        "stopping": _over_the_transition(0.12, 0.92),
        "targets": _over_the_transition(
            [0.02, 0.15, 0.25, 0.25, 0.18, 0.15], [0.16, 0.45, 0.22, 0.09, 0.05, 0.03]
        ),
        "curtailment": _over_the_transition(0.02, 0.07),
        "postponement": _over_the_transition(0, 0.28),
        "spacing": _over_the_transition(0.25, 0.55),
        "spacing_months": 36,
    },
    "realistic-mixed": _MODERNISING
    | {
        "stopping": _over_the_transition(0.05, 0.55),
        "targets": _over_the_transition([0, 0.1, 0.2, 0.25, 0.25, 0.2], [0.05, 0.3, 0.3, 0.2, 0.1, 0.05]),
        "curtailment": _over_the_transition(0.01, 0.08),
        "postponement": _over_the_transition(0, 0.25),
        "spacing": _over_the_transition(0, 0.45),
        "spacing_months": 34,
    },
    "realistic-curtailment": _MODERNISING
    | {
        "union_age": _over_the_transition(18.2, 19.5),
        "childlessness": _over_the_transition(0, 0.03),
        "postpartum_months": _over_the_transition(18, 20),
        "curtailment": _over_the_transition(0, 0.09),
        "postponement": _over_the_transition(0, 0.1),
        "spacing": _over_the_transition(0, 0.15),
    },
    "realistic-postponement": _MODERNISING
    | {
        "postponement": _over_the_transition(0, 0.66),
        "postponement_months": 24,
        "first_postponement": _over_the_transition(0, 0.2),
        "stopping": _over_the_transition(0.05, 0.2),
        "curtailment": _over_the_transition(0.01, 0.03),
        "spacing": _over_the_transition(0.25, 0.5),
        "spacing_months": 36,
    },
    "realistic-spacing": _MODERNISING
    | {
        "childlessness": _over_the_transition(0, 0.08),
        "union_age": _over_the_transition(18.5, 20.5),
        "postpartum_months": _over_the_transition(11, 10),
        "spacing": _over_the_transition(0, 0.88),
        "spacing_months": 33,
        "stopping": _over_the_transition(0.12, 0.27),
        "curtailment": _over_the_transition(0.03, 0.06),
    },
}
