"""From histograms and settings to a fit."""

import time
from pathlib import Path

import numpy as np

from fertjax.data.histograms import Histograms
from fertjax.inference import cluster
from fertjax.inference.pieces import Outcome, sample_in_pieces
from fertjax.inference.rounds import Batch, Engine
from fertjax.mixture import status
from fertjax.mixture.batches import batch_of
from fertjax.mixture.draws import Draws
from fertjax.mixture.pooling.fitting import sample_pooled
from fertjax.mixture.pooling.options import Pooling
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.runtime.cache import cache_folder
from fertjax.runtime.errors import warn
from fertjax.runtime.progress import Progress


def fit_histograms(
    histograms: Histograms,
    settings: Settings,
    checkpoints: Path | None = None,
    progress: bool = False,
    pooling: Pooling | None = None,
    is_auxiliary: bool = False,
) -> Fit:
    """Sample the surveys, separately or as one hierarchical model, and warn of those not to be trusted.

    The summary of an auxiliary fit is never shown. So its chains need converge and no more, and nothing is
    said of its shape.
    """
    if pooling is not None:
        return Fit(histograms, *sample_pooled(histograms, settings, pooling, checkpoints, progress))
    started = time.perf_counter()
    model, engine = settings.model(histograms), settings.engine(histograms)
    batch = batch_of(histograms, settings)
    outcome = sample(
        engine, batch.without_lengthening() if is_auxiliary else batch, settings, checkpoints, progress
    )
    samples = outcome.samples
    faults = status.unidentified(histograms, model) | status.unconverged(samples)
    checks = status.diagnostics_table(samples, faults)
    draws, remarks = Draws(samples.draws, model.names, model.targets), {}
    draws.adopt_device_copy(outcome.on_device)
    if not is_auxiliary:
        remarks[status.TWO_MODES] = draws.summarised(settings.hardware).have_two_modes
        remarks[status.IMPRECISE] = samples.imprecise & samples.mixed
    warnings = status.messages(histograms.surveys, faults | remarks)
    for message in warnings:
        warn(message)
    seconds = time.perf_counter() - started
    run = settings.describe_fit(
        histograms,
        {"precision": " and ".join("float64" if double else "float32" for double in np.unique(batch.double))},
        devices=settings.hardware.describe(),
        processes=cluster.place()[1],
        pieces={"total": outcome.pieces, "resumed": outcome.resumed},
        programs=outcome.programs,
        evaluations=samples.evaluations.sum(),
        timings={"compile": outcome.compile_seconds, "sample": seconds - outcome.compile_seconds},
        warnings=warnings,
    )
    return Fit(histograms, draws, checks, run, learned=samples.learned, functions=settings.functions)


def sample(
    engine: Engine, batch: Batch, settings: Settings, checkpoints: Path | None = None, progress: bool = False
) -> Outcome:
    """Run any batch within the settings' memory, with the user's cache of compiled programs."""
    with Progress("sampled", len(batch.seeds), progress and cluster.place()[0] == 0) as bar:
        cache = cache_folder("programs")
        return sample_in_pieces(
            engine, batch, settings.memory * 1e9, cache=cache, checkpoints=checkpoints, tick=bar.advance
        )
