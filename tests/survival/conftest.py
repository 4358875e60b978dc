import numpy as np
import pytest

from fertjax.inference.hardware import Hardware
from fertjax.runtime.threads import thread_pool
from fertjax.survival import parameters
from fertjax.survival.programs import Programs


@pytest.fixture(scope="package")
def programs():
    with thread_pool() as pool:
        yield Programs(Hardware.choose(), pool)


@pytest.fixture
def vector():
    """Parameters with every mechanism at work, and each different at every knot."""
    start = parameters.starts().mean(axis=0)
    return start * np.random.default_rng(0).uniform(0.9, 1.1, len(start))
