from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from fertjax.cohorts.patterns import PATTERNS
from fertjax.mixture.study.splits import decompose_change
from fertjax.periods.support import Periods, support_of
from fertjax.workflows.compare import verdicts

CHANCES = list(verdicts.PROBABILITIES.values())


def families(q_ps, lam):
    """Draws of a population whose stoppers all have two children."""
    q_ps, lam = np.broadcast_arrays(np.atleast_1d(q_ps), lam)
    return {"q0": 0.0 * lam, "q_ps": q_ps, "lam": lam, "mean_stoppers": 2.0 + 0 * lam}


def pattern(name, status="ok", fall=(2, 1.5, 2.5)):
    shares = dict(zip([*PATTERNS, "no_decline"], np.array([1, 2, 4, 8, 16, 32, 37]) / 100, strict=True))
    row = {"pattern": name, "status": status, "spans_agree": True} | dict(
        zip(verdicts.Fall._fields, fall, strict=True)
    )
    return row | {f"p_{name}": share for name, share in shares.items()}


def pathway(stopping, postponement="little", spacing=0, shares=(0.6, 0.3, 0.1), fall=3, error=0.1, least=0.5):
    """A row of pathways.csv, for a fall between two periods."""
    errors = np.full(2, error / 2**0.5)
    periods = Periods(
        np.array([1990, 2010]), np.array([2 + fall, 2]), errors, *np.zeros((2, 2)), np.full((2, 11), 99)
    )
    support = support_of(periods, least)
    row = {"stopping": stopping, "postponement": postponement, "spacing": spacing}
    row |= support._asdict() | {"status": support.no_decline or "ok"}
    return row | dict(zip(("p_limiting", "p_mixed", "p_curtailment"), shares, strict=True))


def test_the_mixture_counts_draws_as_worked_by_hand():
    # From 6 children: 2 fewer by stopping alone, twice; 3 fewer by the mean alone; and 0.1 fewer.
    last = families([0.5, 0.5, 0, 0], [6, 6, 3, 5.9])
    row = verdicts.of_mixture(decompose_change(families([0] * 4, 6), last), 0.5)
    assert (row["verdict"], row["mechanisms"], row["label"]) == ("stopping", "stopping", "stopping share 56%")
    assert [row[name] for name in CHANCES] == [0.5, 0, 0.25, 0, 0.25]
    assert (row["probability"], row["decline"]) == (0.5, pytest.approx(7.1 / 4))


def test_a_fall_within_its_error_gets_no_mechanism():
    row = verdicts.of_mixture(decompose_change(families([0] * 3, 6), families(0, [3, 4, 7])), 0.5)
    assert row["verdict"] == "unclear"
    assert not {"probability", "mechanisms", "stopping_symmetric_share"} & row.keys()
    row = verdicts.of_period(pathway("limiting", fall=0.8, error=0.5), 0.5)
    assert (row["verdict"], row.get("mechanisms")) == ("unclear", None)
    assert verdicts.of_cohort(pattern(np.nan, "no decline", (0.8, -0.1, 1.7)), 0.5)["verdict"] == "unclear"


@pytest.mark.parametrize("name", PATTERNS)
def test_a_cohort_pattern_casts_no_vote(name):
    row = verdicts.of_cohort(pattern(name), 0.5)
    assert (row["verdict"], row["label"], row["mechanisms"]) == ("unclear", name, None)
    assert [row[column] for column in CHANCES] == [0, 0, 0, 0.63, 0.37]


@pytest.mark.parametrize(
    ("classes", "verdict", "mechanisms"),
    [
        (("limiting", "little", 0), "stopping", "stopping"),
        (("mixed", "some", 0), "mixed", "stopping, curtailment, postponement"),
        (("curtailment", "substantial", 1), "independent", "curtailment, postponement, spacing"),
        ((None, "some", 0), "unclear", "postponement"),
        ((None, None, None), "unclear", None),
    ],
)
def test_period_classes_are_renamed(classes, verdict, mechanisms):
    row = verdicts.of_period(pathway(*classes), 0.5)
    assert (row["verdict"], row["mechanisms"]) == (verdict, mechanisms)


def test_a_level_population_has_no_verdict_on_mechanisms():
    row = verdicts.of_period(pathway(None, None, None, fall=0.3, error=0.2), 0.5)
    assert (row["verdict"], row["label"]) == ("no decline", "no decline")
    assert row["probability"] == pytest.approx(norm.cdf(1))
    assert "mechanisms" not in row


def test_no_standard_error_gives_no_probabilities():
    row = verdicts.of_period(pathway("limiting", shares=[np.nan] * 3, error=np.nan), 0.5)
    assert row["verdict"] == "stopping"
    assert np.isnan([row[name] for name in ("probability", *CHANCES)]).all()


@given(st.integers(0, 2**32), st.floats(-3, 5), st.floats(0.01, 2), st.floats(0, 3))
def test_probabilities_sum_to_one(seed, fall, error, least):
    random = np.random.default_rng(seed)
    ends = [families(random.uniform(0, 1, 50), random.normal(mean, error, 50)) for mean in (7, 7 - fall)]
    for row in (
        verdicts.of_mixture(decompose_change(*ends), least),
        verdicts.of_period(
            pathway("mixed", shares=random.dirichlet([1] * 4)[:3], fall=fall, error=error, least=least), least
        ),
    ):
        assert sum(row[name] for name in CHANCES) == pytest.approx(1)
        assert min(row[name] for name in CHANCES) >= 0
        assert (row["verdict"] == "no decline") == (row["decline"] < least)


@pytest.mark.parametrize(
    ("answers", "state", "others"),
    [
        (("stopping", "unclear", "stopping"), "agree", [None] * 3),
        (("independent", None, "mixed"), "partly agree", ["c", None, "a"]),
        (("independent", "stopping", "mixed"), "differ", ["b, c", "a, c", "a, b"]),
        (("no decline", "no decline", "mixed"), "differ", ["c", "c", "a, b"]),
        (("unclear", "unclear", "stopping"), "too few verdicts", [None] * 3),
    ],
)
def test_agreement(answers, state, others):
    rows = verdicts.agreement(dict(zip("abc", answers, strict=True)))
    assert list(rows.values()) == [{"agreement": state, "differs_from": names} for names in others]


def test_differing_is_mutual():
    for answers in product([*verdicts.PROBABILITIES, None], repeat=3):
        rows = verdicts.agreement(dict(zip("abc", answers, strict=True)))
        pairs = {
            (method, other)
            for method in rows
            for other in "abc"
            if other in (rows[method]["differs_from"] or "")
        }
        assert pairs == {pair[::-1] for pair in pairs}
        assert bool(pairs) == (rows["a"]["agreement"] in ("differ", "partly agree"))
