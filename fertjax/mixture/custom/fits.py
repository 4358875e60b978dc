"""Make a `Fit` of another model's draws, and judge them by the rule for any fit."""

import numpy as np
from jaxtyping import Float

from fertjax.data.histograms import Histograms
from fertjax.inference.rounds import Samples
from fertjax.mixture import status
from fertjax.mixture.custom.draws import GivenDraws, Named
from fertjax.mixture.custom.values import is_possible
from fertjax.mixture.draws import Draws
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import Settings
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.provenance import OWN_MODEL


def fit_of(given: GivenDraws, histograms: Histograms, settings: Settings) -> Fit:
    """A fault anywhere in the model is one of every survey."""
    model, arguments = settings.model(histograms), given.arguments
    is_valid = is_possible(arguments) & np.isfinite(sum(arguments[name] for name in model.family.parameters))
    if not is_valid.all():
        chain, draw, survey = np.argwhere(~is_valid)[0]
        shown = ", ".join(f"{name} {one[chain, draw, survey].round(3)}" for name, one in arguments.items())
        raise InputError(
            f"draw {draw} of chain {chain} is impossible for survey {histograms.surveys[survey]!r}: "
            f"{shown}. None may be negative, q0 + q_ps must be under 1, and q must sum to 1"
        )
    named = arguments | {
        f"q{k}": arguments["q"][..., at] for at, k in enumerate(model.stops) if "q" in arguments
    }
    values = np.stack([named[name].transpose(2, 0, 1) for name in model.names], axis=1, dtype=np.float32)
    samples = Samples.diagnosed(_without_constants(values))
    draws = Draws(values, model.names, model.targets)
    faults = status.unidentified(histograms, model)
    warnings = status.messages(histograms.surveys, faults | {status.TWO_MODES: draws.have_two_modes})
    samples.divergences[:] = given.divergences
    failures = status.unconverged(samples)
    failures[status.UNSETTLED_HYPERPARAMETERS] = samples.mixed & (not _have_mixed(given.of_model))
    if (failed := np.any(list(failures.values()), axis=0)).any():
        causes = "; ".join(name for name, has in failures.items() if has.any())
        warnings.append(
            f"{causes}: {failed.sum()} of {len(values)} surveys, which `decompose` and `study` leave out "
            "unless keep_flagged=True. Sample the model for longer, or as its sampler advises."
        )
    for name in ("q_ps", "lam"):
        if name in arguments and len(values) > 1 and not np.ptp(arguments[name], axis=2).any():
            warnings.append(
                f"all surveys share {name}, so a decomposition finds no change in it by construction"
            )
    for message in warnings:
        warn(message)
    chains, length = values.shape[2:]
    used = {"sampler": OWN_MODEL, "prior": "", "chains": chains, "draws": length}
    run = settings.describe_fit(histograms, used, warnings=warnings, timings={})
    checks = status.diagnostics_table(samples, faults | failures)
    return Fit(histograms, draws, checks, run, functions=settings.functions)


def _have_mixed(of_model: Named) -> bool:
    """Whether every number that varies has."""
    for array in of_model.values():
        if array.dtype.kind == "f":
            series = array.reshape(*array.shape[:2], -1).transpose(2, 0, 1)
            varying = series[
                (series != series[:, :1, :1]).any(axis=(1, 2)) & ~np.isnan(series).all(axis=(1, 2))
            ]
            if len(varying) and not Samples.diagnosed(varying[:, None]).mixed.all():
                return False
    return True


def _without_constants(values: Float[np.ndarray, "survey quantity chain draw"]) -> np.ndarray:
    """What a model fixes has no R-hat, so the survey's first quantity that varies stands in for it."""
    varies = np.ptp(values, axis=(2, 3)) > 0
    chosen = np.where(varies, np.arange(values.shape[1]), varies.argmax(axis=1)[:, None])
    return values[np.arange(len(values))[:, None], chosen]
