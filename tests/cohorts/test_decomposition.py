"""Equations 1 to 3 and stepwise replacement, against hand calculation and enumeration."""

from itertools import permutations

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fertjax.cohorts import decomposition
from fertjax.cohorts.decomposition import BLOCK, DecomposeBlock, decompose, parity_distribution
from fertjax.cohorts.progression import cumulative_counts, project, ratios
from fertjax.cohorts.settings import ORDERS

OLDER = np.array([0.9, 0.8, 0.5, 0.5, 0.5, 0.5, 8])
YOUNGER = np.array([0.8, 0.8, 0.25, 0.5, 0.5, 0.4, 7])
factors = st.tuples(*[st.floats(0, 1)] * 6, st.floats(6, 20)).map(np.array)


def by_birth_order(cohort):
    """Total fertility as the sum of the shares who have a first, a second ... birth."""
    having = np.cumprod(cohort[..., :6], axis=-1)
    return having.sum(axis=-1) + having[..., 5] * (cohort[..., 6] - 6)


def test_ratios_of_counts():
    # 100 women, of whom ten have six or more children: eight on average, so 30 from the sixth on.
    estimates = ratios(cumulative_counts(np.array([10.0, 18, 36, 16, 0, 10, 10]), np.array(30.0)))
    assert_allclose(estimates, [0.9, 0.8, 0.5, 20 / 36, 1, 0.5, 3])


def test_equation_1():
    now, earlier = np.array([[0.45], [0.63], [0.8]]), np.array([[np.nan], [0.6], [0.7]])
    assert_allclose(project(now, earlier), [[0.8 * 0.9 * 0.75], [0.8 * 0.9]])


def test_equations_2_and_3():
    assert_allclose(parity_distribution(OLDER), [0.1, 0.18, 0.36, 0.18, 0.09, 0.045, 0.045], rtol=1e-6)
    assert decompose(OLDER, OLDER, "upward")[0] == pytest.approx(
        0.18 + 0.72 + 0.54 + 0.36 + 0.225 + 0.36, 1e-12
    )


def test_stepwise_replacement_by_hand():
    # 2.385 becomes 2.12 with the first ratio, 1.78 with the third, 1.768 with the sixth, 1.752 with the mean.
    total, contributions = decompose(OLDER, YOUNGER, "upward")
    assert_allclose(contributions, [-0.265, 0, -0.34, 0, 0, -0.012, -0.016], atol=1e-14)
    assert total == pytest.approx(1.752, 1e-12)


def test_the_symmetric_order_is_the_mean_of_all_orders():
    older, younger = np.random.default_rng(0).uniform([0.3] * 6 + [6], [1] * 6 + [9], (2, 7))
    turn = np.array(list(permutations(range(7))))
    steps = np.diff(by_birth_order(np.where(turn[:, None] < np.arange(8)[:, None], younger, older)))
    expected = np.take_along_axis(steps, turn, axis=1).mean(axis=0)
    assert_allclose(decompose(older, younger, "symmetric")[1], expected, atol=1e-13)
    assert_allclose(decompose(younger, older, "symmetric")[1], -expected, atol=1e-13)


@given(factors, factors, st.sampled_from(ORDERS))
def test_contributions_sum_to_the_change(older, younger, order):
    total, contributions = decompose(older, younger, order)
    assert total == pytest.approx(by_birth_order(younger), abs=1e-12)
    assert contributions.sum() == pytest.approx(by_birth_order(younger) - by_birth_order(older), abs=1e-12)
    assert (contributions * (younger - older) >= -1e-12).all()


def test_any_shape_shares_one_program_and_the_callers_precision_is_kept(monkeypatch):
    before = decompose(OLDER, YOUNGER, "upward")[1]
    monkeypatch.setattr(decomposition, "upward", None)  # Tracing it again would fail.
    older, younger = np.random.default_rng(1).uniform(0, 1, (2, 3, 101, 40, 7))
    for x64 in (False, True):
        with jax.enable_x64(x64):
            total, contributions = decompose(older, younger, "upward")
            assert (decompose(OLDER, YOUNGER, "upward")[1] == before).all()
            assert jax.config.jax_enable_x64 == x64
        assert_allclose(total, by_birth_order(younger), atol=1e-12)
        assert_allclose(contributions.sum(axis=-1), total - by_birth_order(older), atol=1e-12)


@pytest.mark.parametrize("order", ORDERS)
def test_it_lowers_for_cuda(order):
    with jax.enable_x64(True):
        block = jax.ShapeDtypeStruct((BLOCK, 7), np.float64)
        exported = jax.export.export(jax.jit(DecomposeBlock(order)), platforms=["cuda"])(block, block)
    assert [out.shape for out in exported.out_avals] == [(BLOCK,), (BLOCK, 7)]
