"""The samplers on a posterior that is known exactly, and that has nothing to do with demography."""

import re
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from fertjax.data.inputs import read_histograms
from fertjax.inference import hardware
from fertjax.inference.hardware import Hardware
from fertjax.inference.rounds import SAMPLERS, Batch, Engine
from fertjax.inference.target import SearchPlan
from fertjax.mixture.batches import batch_of
from fertjax.mixture.settings import Settings


@dataclass(frozen=True)
class Bent:
    """The logarithm of a gamma variable, a normal one that follows it, and a far and narrow normal one."""

    dim = 3
    names = ("x", "y", "z")
    portable = False

    search = SearchPlan(3)

    def starts(self, shapes):
        return np.zeros((len(shapes), 1, 3))

    def evaluate(self, points, shape):
        x, y, z = points
        return shape * x - jnp.exp(x) - 2 * (y - x) ** 2 - 50 * (z - 300) ** 2, points


SHAPES = np.array([0.7, 2, 5, 40, 1000])
BATCH = Batch(SHAPES, np.arange(5, dtype=np.uint32), np.full(5, 7), np.zeros(5, bool), np.ones(5, bool))


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_tiles_as_on_a_gpu_find_the_mode_and_the_distribution(sampler, monkeypatch):
    monkeypatch.setattr(hardware, "CPU_SIZES", hardware.GPU_SIZES._replace(tile=3))
    with Engine(Bent(), sampler, 8, 250, Hardware.choose("cpu")).running(BATCH) as runner:
        modes, samples = runner.modes(BATCH), runner.sample(BATCH)
    mode, covariance = modes.position[:, 0], modes.covariance[:, 0]
    np.testing.assert_allclose(mode, np.c_[np.log(SHAPES), np.log(SHAPES), np.full(5, 300)], atol=2e-3)
    np.testing.assert_allclose(covariance[:, 0, :2], np.c_[1 / SHAPES, 1 / SHAPES], rtol=0.01)
    assert samples.mixed.all()
    for shape, (x, y, z) in zip(SHAPES, samples.draws.reshape(5, 3, -1).astype(float), strict=True):
        for uniform in (
            special.gammainc(shape, np.exp(x)),
            special.ndtr(2 * (y - x)),
            special.ndtr(10 * (z - 300)),
        ):
            assert stats.kstest(uniform, "uniform").statistic < 1.63 / np.sqrt(400)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_program_lowers_for_cuda_with_no_call_to_the_host_and_no_tf32(sampler, monkeypatch):
    monkeypatch.setattr(hardware, "CPU_SIZES", hardware.GPU_SIZES)
    histograms, settings = (
        read_histograms("example:gss"),
        Settings.from_options(sampler=sampler, device="cpu"),
    )
    assert (settings.chains, settings.draws) == (8, 250)
    for program, example in settings.engine(histograms).programs(batch_of(histograms, settings)).values():
        with jax.enable_x64(program.double):
            text = jax.export.export(program.jitted(), platforms=["cuda"])(
                *program.padded(example)
            ).mlir_module()
        assert "stablehlo.while" in text
        assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)|device_placement|xla_cpu", text)
        assert set(re.findall(r"custom_call @(\w+)", text)) <= {"Sharding"}
        products = [line for line in text.splitlines() if "dot_general" in line and "f32>" in line]
        assert all("HIGHEST" in line for line in products)
        assert program.double or products
