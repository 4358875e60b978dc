"""Start a sweep from a fit in hand: find it among the inputs, and recover the settings that made it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fertjax.data.inputs import reading_options
from fertjax.data.locate import data_files, is_result
from fertjax.inference.rounds import SAMPLERS
from fertjax.mixture.families import family_from
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.posterior_file import POSTERIOR_FILE
from fertjax.mixture.priors import listed_choices
from fertjax.mixture.result import Fit
from fertjax.mixture.settings import ROUNDS, Settings, targets_from
from fertjax.runtime.contents import RUN_FILE, has_changed
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import OWN_MODEL


class _DefaultText(str):
    """A default that `is` not the same value typed by the user, and so can give way to the fit's."""


class _DefaultNumber(int):
    """Likewise."""


DEFAULT_FAMILY, DEFAULT_SAMPLER = _DefaultText("negbin"), _DefaultText("auto")
DEFAULT_SEED, DEFAULT_ROUNDS = _DefaultNumber(0), _DefaultNumber(ROUNDS)
_OTHER_RECORD = (
    f"the fit's {RUN_FILE} does not describe its {POSTERIOR_FILE}, so the prior of the draws is unknown; "
    "start from the histograms"
)


def fit_among(inputs: Any) -> Fit | None:
    """The fit, if the input is one, or a study, or the folder of either."""
    given = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    fits = [fit for fit in map(_fit_or_folder, given) if fit is not None]
    if fits and len(given) > 1:
        raise InputError("a sweep starts from one fit, or from histograms; give the fit by itself")
    if not fits:
        return None
    return fits[0].unedited() if isinstance(fits[0], Fit) else _loaded(fits[0])


def _fit_or_folder(given: Any) -> Fit | Path | None:
    if not isinstance(given, str | os.PathLike):
        fit = getattr(given, "__dict__", {}).get("fit", given)
        return fit if isinstance(fit, Fit) else None
    path = _expanded(given)
    if path.name == POSTERIOR_FILE:
        return path.parent
    if path.suffix == ".nc":
        raise InputError(f"{given}: a sweep needs a fit's whole folder, with {POSTERIOR_FILE} and {RUN_FILE}")
    if not os.path.isfile(path / POSTERIOR_FILE):  # noqa: PTH113
        return None
    if data := [file.name for file in data_files(path) if not is_result(file, except_histograms=True)]:
        warn(
            f"{given} holds a fit, and data too: {listed(data, most=3)}. The sweep reads the data; "
            f"to start from the fit, give {path / POSTERIOR_FILE}"
        )
        return None
    return path


def _expanded(given: str | os.PathLike[str]) -> Path:
    return Path(os.path.expanduser(given))  # noqa: PTH111  Path's raises on "~x.csv".


def _loaded(folder: Path) -> Fit:
    fit = Fit.load(folder)
    checksum = fit.run.get("files", {}).get(POSTERIOR_FILE)
    if "settings" not in fit.run or (checksum and has_changed(folder / POSTERIOR_FILE, checksum)):
        raise InputError(f"{folder}: {_OTHER_RECORD}")
    return fit


def advice_on_results(inputs: Any) -> str:
    """To add to an error in reading the input, if that is a folder of results."""
    given = inputs[0] if isinstance(inputs, list | tuple) and len(inputs) == 1 else inputs
    if not isinstance(given, str | os.PathLike):
        return ""
    path = _expanded(given)
    has_fit, has_record = (os.path.isfile(path / name) for name in (POSTERIOR_FILE, RUN_FILE))  # noqa: PTH113
    if has_fit and has_record:
        return f"\nTo start from the fit in {given}, give {path / POSTERIOR_FILE}"
    if has_fit:
        return f"\nA sweep cannot start from the fit in {given}, since its {RUN_FILE} is missing"
    return f"\n{given} holds results, but not those of `fit` or `study`" if has_record else ""


def settings_of(fit: Fit, options: Mapping[str, Any], reading: Mapping[str, Any]) -> Settings:
    """The fit's model and prior, with the user's choice of hardware. `options` are those of `Settings`."""
    _check_start(fit, reading)
    used = fit.run["settings"]
    recorded = {"family": fit.family_option(options["family"]), "prior": _prior(fit, options["prior"])}
    recorded |= {name: used[name] for name in ("targets", "chains", "draws")}
    unless_typed = {"sampler": used["sampler"], "rounds": used["rounds"], "seed": fit.run["seed"]}
    for name, value in unless_typed.items():
        if isinstance(options[name], _DefaultText | _DefaultNumber):
            recorded[name] = value
    settings = Settings.from_options(**{**options, **recorded})

    differs = {name: options[name] not in (None, used[name]) for name in ("chains", "draws")}
    targets, family = options["targets"], options["family"]
    differs["targets"] = targets is not PAPER_TARGETS and targets_from(targets) != settings.targets
    differs["family"] = family is not DEFAULT_FAMILY and family_from(family) != settings.family
    if options["prior"] is not None:
        stated = Settings.from_options(**{**options, **recorded, "prior": options["prior"]}).priors
        differs["base"] = replace(stated, functions=settings.priors.functions) != settings.priors
    if any(differs.values()):
        name = next(name for name in differs if differs[name])
        raise InputError(
            f"--{name} differs from the fit's, which has {used['prior' if name == 'base' else name]}; "
            "leave it out, or start from the histograms"
        )
    if "fingerprint" in used and not _are_close(settings.fingerprint, used["fingerprint"]):
        raise InputError(
            "a function of your own, as family or base, gives other values than it did in the fit; "
            "give the same one, or start from the histograms"
        )
    return settings


def _check_start(fit: Fit, reading: Mapping[str, Any]) -> None:
    used = fit.run["settings"]
    if fit.hierarchy is not None:
        raise InputError("a sweep cannot start from a pooled fit; give it the histograms, or a separate fit")
    if used["sampler"] == OWN_MODEL:
        raise InputError(
            "a sweep cannot start from the draws of your own model, whose prior it does not know"
        )
    if used["sampler"] not in SAMPLERS:
        raise InputError("a sweep cannot start from a fit made with --paper; fit again without it")
    if (used["chains"], used["draws"]) != fit.posterior.values.shape[2:]:
        raise InputError(_OTHER_RECORD)
    reading_options(reading)
    if given := [f"--{name.replace('_', '-')}" for name, value in reading.items() if value is not None]:
        raise InputError(f"a fit's histograms have been read already, so leave out {listed(given)}")


def _are_close(values: list[float], recorded: list[float]) -> bool:
    return len(values) == len(recorded) and np.allclose(values, recorded, rtol=1e-6)


def _prior(fit: Fit, given: Any) -> list[Any]:
    used = fit.run["settings"]
    functions = [part for part in listed_choices(given) if callable(part)] or fit.functions.get("prior", [])
    if [getattr(function, "__name__", "custom") for function in functions] != used["prior_functions"]:
        if not used["prior_functions"] or "prior" in fit.functions:
            had = listed([*filter(None, [used["prior"]]), *used["prior_functions"]])
            raise InputError(f"--base differs from the fit's, which has {had}; leave it out")
        raise InputError(
            f"the fit's prior has functions that are not saved, {listed(used['prior_functions'])}; "
            "give its whole prior again as base"
        )
    return [*filter(None, [used["prior"]]), *functions]
