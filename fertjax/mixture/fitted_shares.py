"""Observed and fitted shares of a few surveys, for a picture. The usual families compile nothing."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.histograms import Histograms
from fertjax.mixture.draws import INTERVAL, Draws
from fertjax.mixture.families import SUPPORT, Family
from fertjax.runtime.forks import refuse_after_fork

DRAWS = 250
Shares = Float[np.ndarray, "parity survey draw"]


def fitted_shares(histograms: Histograms, draws: Draws, family: Family, rows: Sequence[int]) -> pd.DataFrame:
    """A row for each class of these surveys, with the columns of a study's `fitted.csv` that a fit has."""
    values = np.asarray(draws.values[list(rows)], float)

    def of(name: str) -> Float[np.ndarray, "survey draw"]:
        flat = draws.layout.quantity(values, name).reshape(len(rows), -1)
        return flat[:, :: max(flat.shape[1] // DRAWS, 1)]

    rest = 1 - of("q0") - of("q_ps")
    independent = rest * _family_shares(family, [of(name) for name in family.parameters])
    stopping = np.zeros_like(independent)
    for k in draws.targets:
        stopping[k] = of("q_ps") * of(f"q{k}") if k else of("q0")
    # The last row takes all higher parities, so that an open class is whole.
    independent[-1] += rest - independent.sum(axis=0)
    tables = []
    for place, row in enumerate(rows):
        women = histograms.classes(row)
        spans = [slice(low, None if high is None else high + 1) for low, high in women]
        others, stoppers = (
            np.array([part[span, place].sum(axis=0) for span in spans]) for part in (independent, stopping)
        )
        low, high = np.quantile(others + stoppers, INTERVAL, axis=1)
        columns = {
            "survey": histograms.surveys[row],
            "parity": list(map(str, women)),
            "observed": np.array(list(women.values())) / sum(women.values()),
            "mixture": (others + stoppers).mean(axis=1),
            "mixture_lo": low,
            "mixture_hi": high,
            "independent": others.mean(axis=1),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _family_shares(family: Family, parameters: list[Float[np.ndarray, "survey draw"]]) -> Shares:
    parity, parameters = np.arange(SUPPORT), [one.clip(1e-30, 1e30) for one in parameters]
    if family.log_tail is not None:
        return np.exp(family.log_pmf(parity, *parameters))
    refuse_after_fork()
    with jax.enable_x64(True):
        of_draws = jax.jit(jax.vmap(lambda *values: jnp.asarray(family.log_pmf(parity, *values))))
        logs = np.asarray(of_draws(*(one.ravel() for one in parameters)))
    return np.exp(logs.T.reshape(SUPPORT, *parameters[0].shape))
