"""The choices of a fit, checked before any work is spent."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool

from fertjax.data.histograms import Histograms
from fertjax.inference.hardware import Hardware
from fertjax.inference.rounds import SAMPLERS, Engine
from fertjax.mixture.families import FAMILIES, SUPPORT, Family, family_from
from fertjax.mixture.model import PAPER_TARGETS, Model
from fertjax.mixture.priors import PriorChoice, Priors
from fertjax.mixture.validation import family_fingerprint, prior_fingerprint
from fertjax.runtime.errors import InputError
from fertjax.runtime.options import whole_number
from fertjax.runtime.provenance import describe_run

HIGHEST_TARGET = 10
ROUNDS = 7
MEMORY_GB = 2.0
MOST_CHAINS, MOST_DRAWS = 256, 200_000
SINGLE_PRECISION_WOMEN = 20_000
"""Float32 rounds a log likelihood by about n / 10 million; a survey of more women is sampled in float64."""


@dataclass(frozen=True)
class Settings:
    """Everything but the data. `from_options` builds it from what a user gives."""

    family: Family
    targets: tuple[int, ...]
    priors: Priors
    sampler: str
    seed: int
    chains: int
    draws: int
    rounds: int
    memory: float
    hardware: Hardware

    @classmethod
    def from_options(
        cls,
        *,
        family: str | Callable[..., Any] = "negbin",
        targets: str | Iterable[int] = PAPER_TARGETS,
        prior: PriorChoice = None,
        sampler: str = "auto",
        seed: int = 0,
        chains: int | None = None,
        draws: int | None = None,
        rounds: int = ROUNDS,
        memory: float = MEMORY_GB,
        device: str | None = None,
        tile: int | None = None,
    ) -> "Settings":
        """The arguments are those of `fertjax.fit`."""
        if sampler not in SAMPLERS:
            raise InputError(f"there is no sampler {sampler!r}; choose {', '.join(SAMPLERS)}")
        if not (isinstance(memory, Real) and 0.001 <= memory <= 1e6):
            raise InputError(f"--memory is a number of gigabytes, at least 0.001, not {memory!r}")
        kind, stops = family_from(family), targets_from(targets)
        priors = Priors.parse(prior, kind.parameters, stops)
        hardware = Hardware.choose(device, tile)
        chains = whole_number("chains", hardware.sizes.chains if chains is None else chains, 4, MOST_CHAINS)
        draws = whole_number(
            "draws", hardware.sizes.draws if draws is None else draws, 100, MOST_DRAWS // chains
        )
        seed, rounds = whole_number("seed", seed, 0, 2**63 - 1), whole_number("rounds", rounds, 1, 10)
        return cls(kind, stops, priors, sampler, seed, chains, draws, rounds, float(memory), hardware)

    @property
    def functions(self) -> dict[str, Any]:
        """The user's own, as the options `family` and `prior` take them."""
        family = {} if self.family in FAMILIES.values() else {"family": self.family.log_pmf}
        return family | ({"prior": self.priors.functions} if self.priors.functions else {})

    @property
    def fingerprint(self) -> list[float]:
        """Some values of those functions, which `run.json` holds in their place."""
        stops = sum(k > 0 for k in self.targets)
        values = [value for function in self.priors.functions for value in prior_fingerprint(function, stops)]
        is_own = "family" in self.functions
        return values + (family_fingerprint(self.family.log_pmf, SUPPORT) if is_own else [])

    def model(self, histograms: Histograms) -> Model:
        return Model.of(histograms, self.family, self.targets, self.priors.functions)

    def engine(self, histograms: Histograms) -> Engine:
        return Engine(self.model(histograms), self.sampler, self.chains, self.draws, self.hardware)

    def needs_double(self, histograms: Histograms) -> Bool[np.ndarray, " survey"]:
        """Which surveys are sampled in float64."""
        return (self.family.double or self.priors.needs_double) | (histograms.n > SINGLE_PRECISION_WOMEN)

    def describe_fit(self, histograms: Histograms, used: Mapping[str, Any], **more: Any) -> dict[str, Any]:
        """A fit's record for `run.json`. `used` adds to the settings, or overrules them; `more` follows."""
        plain = ("targets", "sampler", "chains", "draws", "rounds", "memory")
        settings = {
            "family": self.family.name,
            "prior": str(self.priors),
            "prior_functions": [getattr(prior, "__name__", "custom") for prior in self.priors.functions],
            **({"fingerprint": self.fingerprint} if self.functions else {}),
            **{name: getattr(self, name) for name in plain},
            "tile": self.hardware.tile,
            **used,
        }
        more |= {"synthetic": histograms.synthetic.any(), "work": self.hardware.meter.report()}
        return describe_run("fit", settings, histograms.sources, seed=self.seed, **more)


def targets_from(choice: str | Iterable[int]) -> tuple[int, ...]:
    """From numbers, or from text such as "0-5", "0,2,3" or "none"."""
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        text = ",".join(map(str, choice)) or "none"
    else:
        text = choice if isinstance(choice, str) else ""
    if text.strip().lower() == "none":
        return ()
    found: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,2})\s*(?:-\s*([0-9]{1,2})\s*)?", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= HIGHEST_TARGET:
            raise InputError(
                f"--targets lists parities from 0 to {HIGHEST_TARGET}, as 0-5 or 0,2,3, or is none; "
                f"not {choice!r}"
            )
        found.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(found))
