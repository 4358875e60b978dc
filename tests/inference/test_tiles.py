"""Dealing posteriors out to tiles, counting the work, and the kernels that NumPy and JAX share."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fertjax.inference.analysis import analyse, transform
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.diagnostics import worst_diagnostics
from fertjax.inference.hardware import Hardware
from fertjax.inference.multinomial import binomial_quantile, multinomial
from fertjax.inference.psis import smooth
from fertjax.inference.thinning import Thin
from fertjax.inference.tiles import LEAST_FILL, Tiled


def doubled(x):
    return 2 * x


@given(st.sampled_from([2, 9, 128, 313]), st.integers(1, 700), st.integers(1, 3))
def test_each_row_gets_one_call_of_its_kind_and_no_call_is_mostly_empty(tile, count, kinds):
    program, kind = Tiled(doubled, Hardware.choose("cpu", tile), None), np.arange(count) % kinds
    calls = program.calls(np.arange(count), kind)
    assert sorted(np.concatenate(calls)) == list(range(count))
    assert all(len(set(kind[rows])) == 1 for rows in calls)
    assert all(LEAST_FILL <= len(rows) / program.places(len(rows)) <= 1 for rows in calls)


def test_all_the_surveys_of_the_study_are_one_call_of_their_own_tile():
    (call,) = Tiled(doubled, Hardware.choose("cpu", 313), None).calls(np.arange(313))
    assert len(call) == 313


def test_empty_places_and_waiting_count_as_waste():
    hardware = Hardware.choose("cpu", 4)
    program, steps = Tiled(doubled, hardware, None), np.array([10, 30, 20])
    assert list(program.fetch(program.start(np.arange(3.0)), 3)) == [0, 2, 4]
    program.count(5 * steps, 5 * steps, steps)
    work = hardware.meter.report()
    assert (work["density_evaluations"], work["useful_share"], work["sequential_steps"]) == (600, 0.5, 30)
    assert (work["program_calls"], work["transfers_to_host"]) == (1, 1)


def as_a_program(function, *arguments):
    with jax.enable_x64(True):
        return jax.device_get(jax.jit(function)(*arguments))


def assert_alike(function, *arguments, **tolerances):
    with np.errstate(all="ignore"):
        expected = function(*arguments)
    found = as_a_program(function, *arguments)
    for ours, numpys in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, numpys, **tolerances)


def test_a_program_diagnoses_as_numpy_does_with_ties_drift_and_constants():
    noise = np.random.default_rng(0).normal(size=(5, 2, 4, 301))
    draws = [
        noise[0],
        noise[1].round(),
        noise[2].cumsum(axis=2),
        noise[3] + np.arange(4)[:, None],
        0 * noise[4],
    ]
    assert_alike(worst_diagnostics, np.float32(draws), rtol=1e-3)


def test_a_program_smooths_as_numpy_does_with_heavy_flat_and_useless_weights():
    logs = np.random.default_rng(0).normal(size=(5, 2000)) * np.array([[0.3], [1], [4], [0], [np.nan]])
    assert_alike(smooth, np.float32(logs), rtol=2e-3, atol=1e-4)


def test_a_program_thins_as_numpy_does():
    states = np.random.default_rng(0).lognormal(0, [[[0.2]], [[1.5]], [[0.3]]], (3, 4, 1500))
    assert_alike(Thin(500, skewed=1), (np.float32(states),), rtol=1e-3, atol=1e-5)


@given(st.integers(0, 10**7) | st.integers(0, 60), st.floats(0, 1) | st.floats(0, 1e-5))
def test_the_binomial_quantiles_have_scipys_distribution(size, chance):
    levels = (np.arange(20_000) + 0.5) / 20_000
    counts = np.sort(as_a_program(binomial_quantile, levels, *np.full((20_000, 2), [size, chance]).T))
    values = np.unique(counts)
    shares = counts.searchsorted(values, "right") / len(counts)
    assert np.abs(shares - stats.binom.cdf(values, size, chance)).max() < 0.001


@pytest.mark.parametrize("size", [1, 271, 600_000])
def test_multinomial_samples_have_their_size_mean_and_covariance(size):
    shares = np.array([0.03, 0, 0.55, 0.4, 0.02, 0])
    counts = as_a_program(multinomial, np.uint32(7), float(size), np.tile(shares, (40_000, 1)))
    assert (counts.sum(axis=1) == size).all()
    np.testing.assert_allclose(counts.mean(axis=0), size * shares, atol=4 * np.sqrt(size / 4 / 40_000))
    expected = np.diag(shares) - np.outer(shares, shares)
    np.testing.assert_allclose(np.cov(counts.T) / size, expected, atol=0.007)


def _row_sums(values):
    return {"sum": values.sum(axis=-1)}


@settings(max_examples=15, deadline=None)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=20), st.integers(0, 2**32 - 1))
def test_rows_on_the_device_are_indexed_and_assigned_as_numpys_are(wanted, seed):
    hardware, random = Hardware.choose("cpu", tile=9), np.random.default_rng(seed)
    values, others = (random.random((count, 2, 5), np.float32) for count in (13, 4))
    rows, places = DeviceRows.sent(values, hardware), random.permutation(13)[:4]
    rows[places], values[places] = DeviceRows.sent(others, hardware), others
    np.testing.assert_array_equal(rows[wanted].compacted(hardware).fetched(hardware), values[wanted])
    pairs = np.c_[wanted, wanted[::-1]]
    sums = analyse(_row_sums, hardware, rows[pairs])["sum"]
    np.testing.assert_allclose(sums, values[pairs].sum(axis=-1), rtol=1e-6)


def test_a_transformed_array_stays_on_the_device():
    hardware, values = Hardware.choose("cpu", tile=4), np.arange(6000, dtype=np.float32).reshape(6, -1)
    rows = transform(doubled, hardware, DeviceRows.sent(values, hardware))
    assert (hardware.meter.bytes_to_device, hardware.meter.bytes_to_host) == (8 * values[0].nbytes, 0)
    np.testing.assert_array_equal(rows.fetched(hardware), 2 * values)
