from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from fertjax.periods.interactions import PATTERNS
from fertjax.periods.lifetable import JacobianAndTable, duration_edges, life_table
from fertjax.periods.model import LOG_ZERO
from scripts.validation import period_reference as plain

BY_PARITY = np.linspace(1.1, 0.7, 10)
USUAL = plain.FIRST, plain.BY_AGE, BY_PARITY, plain.BY_DURATION


def logs(*parts):
    rates = np.concatenate(parts)
    return np.log(rates, out=np.full(len(rates), LOG_ZERO), where=rates > 0)


@cache
def jitted(closure):
    return jax.jit(JacobianAndTable(closure))


def table(schedule, twins=0.0, closure=144):
    """The derivatives, and the indicators."""
    with jax.enable_x64(True):
        return jax.device_get(jitted(closure)(schedule, twins))


def test_it_matches_a_microsimulation_from_the_same_rates():
    women, twins, random = 100_000, 0.05, np.random.default_rng(0)

    def later(age, parity, duration, _):
        return plain.BY_AGE[age] * BY_PARITY[parity] * plain.BY_DURATION[duration]

    lives = plain.live(lambda age, _: plain.FIRST[age], later, np.zeros(women, int), 600, twins, random, 144)
    parts = [
        plain.counted(group.assign(woman=group["woman"] // 20), women // 20)
        for _, group in lives.groupby(lives["woman"] % 20)
    ]
    ours, whole = table(logs(*USUAL), twins)[1], plain.counted(lives, women)
    for name, value in whole.items():
        error = np.std([part[name] for part in parts], axis=0, ddof=1) / np.sqrt(20)
        assert (np.abs((ours[name][:10] if name == "ppr" else ours[name]) - value) < 4 * error).all(), name
    third = lives.loc[lives["parity"] == 3, "gap"]
    opened = (lives["parity"] + lives["babies"] == 3).sum()
    assert ours["B60_by_parity"][2] == pytest.approx(
        (third <= 60).sum() / opened, abs=4 * np.sqrt(0.25 / opened)
    )
    median = np.interp(len(third) / 2, np.bincount(third).cumsum(), np.arange(third.max() + 1) + 0.5)
    assert ours["median_closed_by_parity"][2] == pytest.approx(median, abs=0.3)


def test_it_matches_a_microsimulation_when_age_parity_and_duration_interact():
    women, random = 60_000, np.random.default_rng(0)
    by_age = np.interp(np.arange(14, 51), [14, 22, 35, 50], [0.8, 1.05, 0.8, 0])
    added = random.normal(0, 0.1, PATTERNS.shape[-1])
    rates = by_age[:, None, None] * BY_PARITY[:, None] * plain.BY_DURATION * np.exp(PATTERNS @ added)
    chances = (lambda age, _: plain.FIRST[age]), (lambda *classes: rates[classes[:3]])
    lives = plain.live(*chances, np.zeros(women, int), 600, 0, random, 240, [0, *range(15, 51)])
    parts = [
        plain.counted(group.assign(woman=group["woman"] // 20), women // 20)
        for _, group in lives.groupby(lives["woman"] % 20)
    ]
    ours = table(np.append(logs(plain.FIRST, by_age, BY_PARITY, plain.BY_DURATION), added), 0.0, 240)[1]
    for name, value in plain.counted(lives, women).items():
        error = np.std([part[name] for part in parts], axis=0, ddof=1) / np.sqrt(20)
        assert (np.abs((ours[name][:10] if name == "ppr" else ours[name]) - value) < 4 * error).all(), name


def test_closed_forms_when_only_the_youngest_start_and_stop_at_two():
    first, chance = np.eye(17)[0] * 0.05, 0.02
    duration = np.where(np.arange(19) > 0, chance, 0)
    ours = table(logs(first, np.ones(9), np.eye(10)[0], duration))[1]
    mothers, second = 1 - 0.95**24, 1 - (1 - chance) ** (144 - 9)
    np.testing.assert_allclose(ours["ppr"][:3], [mothers, second, 0], atol=1e-12)
    assert np.isnan(ours["ppr"][3:]).all()
    assert ours["padtfr"] == pytest.approx(mothers * (1 + second))
    for name, months in {"B30": 21, "b30_30": 30, "B60": 51, "b60_60": 84}.items():
        assert ours[f"{name}_by_parity"][0] == pytest.approx(1 - (1 - chance) ** months)
    assert ours["B60"] == pytest.approx((1 - (1 - chance) ** 51) / (1 + second))
    assert ours["median_closed"] == pytest.approx(9.5 + np.log(1 - second / 2) / np.log(1 - chance), abs=0.03)


def test_one_rate_throughout_gives_binomial_families():
    """With no closure in reach, a woman has one chance in each of 456 months."""
    chance = 0.004
    with jax.enable_x64(True):
        schedule = logs(np.full(17, chance), np.ones(9), np.ones(10), np.full(19, chance))
        ours = jax.jit(life_table, static_argnums=2)(schedule, 0.0, 456)
    reached = binom.sf(np.arange(-1, 4), 456, chance)
    assert float(ours["padtfr"]) == pytest.approx(456 * chance, rel=0.005)
    np.testing.assert_allclose(np.asarray(ours["ppr"])[:4], reached[1:] / reached[:-1], rtol=0.015)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0, 0.1))
def test_its_indicators_agree_with_each_other(seed, twins):
    ours = table(logs(*USUAL) + np.random.default_rng(seed).normal(0, 0.4, 55), twins)[1]
    reached = np.cumprod(ours["ppr"])
    assert ((ours["ppr"] >= 0) & (ours["ppr"] <= 1)).all()
    assert ours["padtfr"] == pytest.approx(reached[:10].sum() + reached[10] / (1 - ours["ppr"][10]))
    edges = duration_edges(144)
    closed = dict(zip(edges[1:], 1 - np.exp(-np.cumsum(ours["rate"] * np.diff(edges) / 12)), strict=True))
    np.testing.assert_allclose([closed[30], closed[60]], [ours["B30"], ours["B60"]])
    assert ours["b60_60"] == pytest.approx(1 - (1 - closed[144]) / (1 - closed[60]))
    assert ours["ppr_1plus"] == pytest.approx((closed[144] + twins) / (1 + twins))


def test_derivatives_match_differences():
    schedule, change = logs(*USUAL), 1e-6 * np.random.default_rng(0).normal(size=55)
    slopes, up, down = table(schedule)[0], table(schedule + change)[1], table(schedule - change)[1]
    for name, slope in slopes.items():
        np.testing.assert_allclose(slope @ change, (up[name] - down[name]) / 2, rtol=1e-4, atol=1e-12)
