"""One cohort of simulated women, for tests against closed forms."""

import numpy as np

from fertjax.simulation.lives import simulate_births
from fertjax.simulation.women import Conditions, draw_women

# Alike, in union from 12, and fully fecund to the end.
PLAIN = {
    **dict.fromkeys(("heterogeneity", "sterile", "never_in_union", "twins", "cluster_spread"), 0),
    **{
        "decline_age": 49,
        "sterility_age": 100,
        "union_age": 12,
        "fecundability": 0.25,
        "postpartum_months": 6,
    },
}


def cohort(settings, size=10_000, year=1965):
    generator = np.random.default_rng(1)
    born = np.full(size, 12 * (year - 1900))
    conditions = Conditions(settings)
    women = draw_women(conditions, born, np.zeros(size, bool), generator.standard_normal(size), generator)
    return women, simulate_births(conditions, women, born + 600, generator)


def first_intervals(lives):
    first = np.searchsorted(lives.mother, np.flatnonzero(lives.parity > 1))
    return lives.date[first + 1] - lives.date[first]


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * values.std() / len(values) ** 0.5
