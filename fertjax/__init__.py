"""How did fertility fall? Bayesian parity models for hundreds of surveys at once.

Each public name loads on first use, so importing the package is quick and changes no JAX setting.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fertjax.runtime.errors import FertjaxWarning, InputError

if TYPE_CHECKING:
    from fertjax.data.inputs import tabulate
    from fertjax.data.rates import rates
    from fertjax.mixture.result import Fit
    from fertjax.simulation import simulate
    from fertjax.workflows.classify import classify
    from fertjax.workflows.cohort import cohort
    from fertjax.workflows.compare import compare
    from fertjax.workflows.decompose import decompose
    from fertjax.workflows.extend import likelihood, sample
    from fertjax.workflows.families import families
    from fertjax.workflows.fit import fit
    from fertjax.workflows.period import period
    from fertjax.workflows.study import study
    from fertjax.workflows.sweep import sweep

__version__ = "0.1.0"
__all__ = [
    "FertjaxWarning",
    "Fit",
    "InputError",
    "classify",
    "cohort",
    "compare",
    "decompose",
    "families",
    "fit",
    "likelihood",
    "period",
    "rates",
    "sample",
    "simulate",
    "study",
    "sweep",
    "tabulate",
]

_HOMES: dict[str, str] = {
    "Fit": "fertjax.mixture.result",
    "classify": "fertjax.workflows.classify",
    "cohort": "fertjax.workflows.cohort",
    "compare": "fertjax.workflows.compare",
    "decompose": "fertjax.workflows.decompose",
    "families": "fertjax.workflows.families",
    "fit": "fertjax.workflows.fit",
    "likelihood": "fertjax.workflows.extend",
    "period": "fertjax.workflows.period",
    "rates": "fertjax.data.rates",
    "sample": "fertjax.workflows.extend",
    "simulate": "fertjax.simulation",
    "sweep": "fertjax.workflows.sweep",
    "study": "fertjax.workflows.study",
    "tabulate": "fertjax.data.inputs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fertjax' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
