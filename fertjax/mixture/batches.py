"""Histograms as the samplers take them."""

import hashlib
from collections.abc import Sequence

import numpy as np
from jaxtyping import UInt32

from fertjax.data.histograms import Histograms
from fertjax.inference.rounds import Batch
from fertjax.mixture import status
from fertjax.mixture.settings import Settings

UNIDENTIFIED_ROUNDS = 3
"""No run is long enough to make such a survey trustworthy, so it may not hold the others up."""


def batch_of(histograms: Histograms, settings: Settings) -> Batch:
    """A posterior for each survey."""
    model = settings.model(histograms)
    unidentified = np.any(list(status.unidentified(histograms, model).values()), axis=0)
    return Batch(
        model.surveys(histograms, settings.priors.coefficients()),
        seeds_of(histograms.surveys, settings.seed),
        most_rounds=np.where(unidentified, min(settings.rounds, UNIDENTIFIED_ROUNDS), settings.rounds),
        double=settings.needs_double(histograms),
        lengthen=~unidentified,
    )


def seeds_of(names: Sequence[str], seed: int) -> UInt32[np.ndarray, " survey"]:
    """A survey's random numbers follow from its name, and not from its place among the others."""
    digests = (hashlib.sha256(f"{seed}:{name}".encode(errors="replace")).digest()[:4] for name in names)
    return np.frombuffer(b"".join(digests), "<u4").astype(np.uint32)
