"""What a user asks of a pooled fit, checked before any data is read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from fertjax.inference import cluster
from fertjax.mixture.pooling.design import COHORT, SURVEY
from fertjax.mixture.pooling.hyperpriors import Hyperpriors
from fertjax.mixture.pooling.links import Links
from fertjax.mixture.settings import Settings
from fertjax.runtime.errors import InputError

Names = str | Sequence[str] | None

MOST_LEVELS = 3


@dataclass(frozen=True)
class Pooling:
    """The columns that define groups and covariates, the parameters that follow them, and the hyperpriors."""

    groups: tuple[str, ...]
    covariates: tuple[str, ...]
    slopes: tuple[str, ...]
    """The covariates whose slopes vary between groups."""
    smooth: bool
    links: Links
    hyperpriors: Hyperpriors

    @classmethod
    def from_options(
        cls,
        settings: Settings,
        *,
        pool: Names = None,
        trend: bool = False,
        smooth: bool = False,
        covariates: Names = None,
        slopes: Names = None,
        pool_parameters: Names = None,
        hyperprior: Names = None,
    ) -> "Pooling | None":
        """From the arguments of `fertjax.fit`. None if the surveys are to be fitted separately."""
        for name, flag in (("trend", trend), ("smooth", smooth)):
            if not isinstance(flag, bool):
                raise InputError(f"{name} is True or False, not {flag!r}; for another column use covariates")
        groups, columns = _names("pool", pool), _names("covariates", covariates)
        varying = _names("slopes", slopes)
        if not (groups or trend or smooth or columns or varying):
            if pool_parameters is not None or hyperprior is not None:
                raise InputError(
                    "--pool-parameters and --hyperprior need --pool, --trend, --smooth or --covariates"
                )
            return None
        if settings.sampler != "auto":
            raise InputError(f"a pooled fit has a sampler of its own; leave out --sampler {settings.sampler}")
        if cluster.place()[1] > 1:
            raise InputError(
                "a pooled fit is one posterior, and runs in one process; leave out --distributed"
            )
        groups = tuple(name for name in groups if name.lower() != SURVEY)
        if len(groups) > MOST_LEVELS:
            raise InputError(f"--pool takes at most {MOST_LEVELS} columns, not {len(groups)}")
        if varying and not groups:
            raise InputError("--slopes lets a slope vary between groups; name them too, as in --pool country")
        if smooth and groups:
            varying = (COHORT, *varying)
        columns = (*[COHORT] * (trend or smooth), *columns, *varying)

        blocks = Links(settings.family.parameters, settings.targets, ()).blocks
        pooled = blocks if pool_parameters is None else _names("pool-parameters", pool_parameters)
        if not pooled or set(pooled) - set(blocks):
            unknown = next((name for name in pooled if name not in blocks), "")
            raise InputError(
                f"--pool-parameters: this model has no {unknown!r}; choose among {', '.join(blocks)}"
            )
        links = Links(settings.family.parameters, settings.targets, tuple(b for b in blocks if b in pooled))
        hyperpriors = Hyperpriors.parse(hyperprior, links, settings.priors)
        return cls(groups, columns, varying, smooth, links, hyperpriors)


def _names(option: str, given: Any) -> tuple[str, ...]:
    """From "a,b" or a list, whose names may then hold commas."""
    if given is None:
        return ()
    parts = given.split(",") if isinstance(given, str) else given
    parts = list(parts) if isinstance(parts, Iterable) else [parts]
    if not all(isinstance(part, str) and part.strip() for part in parts):
        raise InputError(f"--{option} takes names with commas between them, not {given!r}")
    return tuple(dict.fromkeys(part.strip() for part in parts))
