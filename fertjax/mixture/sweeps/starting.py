"""Start a sweep from a fit in hand: find it among the inputs, and recover the settings that made it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fertjax.data.locate import data_files, is_result
from fertjax.inference.rounds import SAMPLERS
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.posterior_file import POSTERIOR_FILE
from fertjax.mixture.priors import listed_choices
from fertjax.mixture.result import OWN_MODEL, Fit
from fertjax.mixture.settings import ROUNDS, Settings, targets_from
from fertjax.mixture.validation import name_of
from fertjax.runtime.errors import InputError, listed, warn


class _Default(str):
    """A default that can be told from the same text, typed by the user."""


DEFAULT_FAMILY = _Default("negbin")
_DEFAULTS = {"sampler": "auto", "rounds": ROUNDS, "seed": 0}
"""Options that may differ from the fit's. Left at these values, they are the fit's."""


def fit_among(inputs: Any) -> Fit | None:
    """The fit, if the input is one, or a study, or the folder of either."""
    given = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    fits = [fit for fit in map(_fit_or_folder, given) if fit is not None]
    if fits and len(given) > 1:
        raise InputError("a sweep starts from one fit, or from histograms; give the fit by itself")
    if not fits:
        return None
    return fits[0].unedited() if isinstance(fits[0], Fit) else Fit.load(fits[0])


def _fit_or_folder(given: Any) -> Fit | Path | None:
    if not isinstance(given, str | os.PathLike):
        fit = getattr(given, "__dict__", {}).get("fit", given)
        return fit if isinstance(fit, Fit) else None
    path = Path(os.path.expanduser(given))  # noqa: PTH111  Path's raises on "~x.csv".
    if path.name == POSTERIOR_FILE:
        return path.parent
    if path.suffix == ".nc":
        raise InputError(f"{given}: a sweep needs a fit's whole folder, with {POSTERIOR_FILE} and run.json")
    if not os.path.isfile(path / POSTERIOR_FILE):  # noqa: PTH113
        return None
    if data := [file.name for file in data_files(path) if not is_result(file, except_histograms=True)]:
        warn(
            f"{given} holds a fit, and data too: {listed(data, most=3)}. The sweep reads the data; "
            f"to start from the fit, give {path / POSTERIOR_FILE}"
        )
        return None
    return path


def settings_of(fit: Fit, options: Mapping[str, Any], reading: Mapping[str, Any]) -> Settings:
    """The fit's model and prior, with the user's choice of hardware. `options` are those of `Settings`."""
    used = fit.run["settings"]
    if fit.hierarchy is not None:
        raise InputError("a sweep cannot start from a pooled fit; give it the histograms, or a separate fit")
    if used["sampler"] == OWN_MODEL:
        raise InputError(
            "a sweep cannot start from the draws of your own model, whose prior it does not know"
        )
    if used["sampler"] not in SAMPLERS:
        raise InputError("a sweep cannot start from a fit made with --paper; fit again without it")
    if given := [f"--{name.replace('_', '-')}" for name, value in reading.items() if value is not None]:
        raise InputError(f"a fit's histograms have been read already, so leave out {listed(given)}")
    recorded = {"family": fit.family_option(options["family"]), "prior": _prior(fit, options["prior"])}
    recorded |= {name: used[name] for name in ("targets", "chains", "draws")}
    recorded |= {
        name: (used | fit.run)[name] for name, default in _DEFAULTS.items() if options[name] == default
    }
    settings = Settings.from_options(**{**options, **recorded})

    differs = {name: options[name] not in (None, used[name]) for name in ("chains", "draws")}
    targets, family = options["targets"], options["family"]
    differs["targets"] = targets is not PAPER_TARGETS and targets_from(targets) != settings.targets
    named_family = name_of(family) if callable(family) else str(family).lower()
    differs["family"] = family is not DEFAULT_FAMILY and named_family != used["family"]
    if options["prior"] is not None:
        stated = Settings.from_options(**{**options, **recorded, "prior": options["prior"]}).priors
        differs["base"] = replace(stated, functions=settings.priors.functions) != settings.priors
    if any(differs.values()):
        name = next(name for name in differs if differs[name])
        raise InputError(
            f"--{name} differs from the fit's, which has {used['prior' if name == 'base' else name]}; "
            "leave it out, or start from the histograms"
        )
    return settings


def _prior(fit: Fit, given: Any) -> list[Any]:
    used = fit.run["settings"]
    functions = fit.functions.get("prior") or [part for part in listed_choices(given) if callable(part)]
    if [getattr(function, "__name__", "custom") for function in functions] != used["prior_functions"]:
        if not used["prior_functions"]:
            raise InputError(f"--base differs from the fit's, which has {used['prior']}; leave it out")
        raise InputError(
            f"the fit's prior has functions that are not saved, {listed(used['prior_functions'])}; "
            "give its whole prior again as base"
        )
    return [*filter(None, [used["prior"]]), *functions]
