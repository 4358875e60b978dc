"""How did fertility fall? Bayesian parity models for hundreds of surveys at once.

Each public name loads on first use, so importing the package is quick and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fertjax.runtime import source  # noqa: F401  It notes the state of the files, before any other is read.
from fertjax.runtime.errors import FertjaxWarning as FertjaxWarning
from fertjax.runtime.errors import InputError as InputError

# For editors and type checkers, which take `import x as x` to mean that x is public.
if TYPE_CHECKING:
    from fertjax.data.inputs import tabulate as tabulate
    from fertjax.data.rates import rates as rates
    from fertjax.mixture.custom.posterior import Posterior as Posterior
    from fertjax.mixture.result import Fit as Fit
    from fertjax.simulation import simulate as simulate
    from fertjax.workflows.classify import classify as classify
    from fertjax.workflows.cohort import cohort as cohort
    from fertjax.workflows.compare import compare as compare
    from fertjax.workflows.decompose import decompose as decompose
    from fertjax.workflows.families import families as families
    from fertjax.workflows.fit import fit as fit
    from fertjax.workflows.likelihood import likelihood as likelihood
    from fertjax.workflows.mechanisms import mechanisms as mechanisms
    from fertjax.workflows.period import period as period
    from fertjax.workflows.sample import sample as sample
    from fertjax.workflows.study import study as study
    from fertjax.workflows.sweep import sweep as sweep

__version__ = "0.1.0"

# The commands come in the order of `fertjax --help`.
_HOMES = {
    "study": "fertjax.workflows.study",
    "fit": "fertjax.workflows.fit",
    "decompose": "fertjax.workflows.decompose",
    "sweep": "fertjax.workflows.sweep",
    "families": "fertjax.workflows.families",
    "cohort": "fertjax.workflows.cohort",
    "period": "fertjax.workflows.period",
    "classify": "fertjax.workflows.classify",
    "mechanisms": "fertjax.workflows.mechanisms",
    "compare": "fertjax.workflows.compare",
    "tabulate": "fertjax.data.inputs",
    "rates": "fertjax.data.rates",
    "simulate": "fertjax.simulation",
    "likelihood": "fertjax.workflows.likelihood",
    "sample": "fertjax.workflows.sample",
    "Fit": "fertjax.mixture.result",
    "Posterior": "fertjax.mixture.custom.posterior",
}
__all__ = ["FertjaxWarning", "InputError", *_HOMES]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fertjax' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
