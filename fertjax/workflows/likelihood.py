"""`fertjax.likelihood`: the data and the model's equation, for a model of one's own."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from fertjax.data.inputs import Inputs, read_with_histories
from fertjax.data.selection import Selection
from fertjax.data.survey_options import TabulationOptions, option_names, sort_options
from fertjax.data.women import women_of
from fertjax.mixture.custom.likelihood import Likelihood
from fertjax.mixture.model import PAPER_TARGETS
from fertjax.mixture.settings import Settings
from fertjax.runtime.command import command
from fertjax.runtime.errors import InputError, listed


@command()
def likelihood(
    inputs: Inputs,
    *,
    family: str | Callable[..., Any] = "negbin",
    targets: str | Iterable[int] = PAPER_TARGETS,
    traits: str | Sequence[str] = (),
    **reading: Any,
) -> Likelihood:
    """Return each survey's log likelihood as a JAX function, with no prior.

    `traits` names further columns of the survey files for the table `women`. The other arguments are `fit`'s.
    """
    settings, names = Settings.from_options(family=family, targets=targets), Selection.parse((), traits).by
    histograms, histories = read_with_histories(inputs, names, **reading)
    if names and not histories:
        raise InputError(f"traits names {listed(names)}, but only survey files have a row for each woman")
    counting = {name: reading.get(name) for name in option_names(TabulationOptions)}
    (tabulation,) = sort_options(counting, TabulationOptions)
    return Likelihood(histograms, settings, women_of(histograms, histories, tabulation))
