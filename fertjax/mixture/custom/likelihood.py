"""What `fertjax.likelihood` returns: the data, and the model's equation as functions of JAX."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from fertjax.data.histograms import CLOSED, MAX_PARITY, Histograms
from fertjax.inference.chains import take
from fertjax.mixture.custom.draws import read_draws
from fertjax.mixture.custom.fits import fit_of
from fertjax.mixture.custom.probabilities import Classes, class_logs, own_class_logs
from fertjax.mixture.custom.values import Arguments, checked, is_possible, values_of
from fertjax.mixture.model import Model, resized
from fertjax.mixture.pooling.columns import group_labels, has_column
from fertjax.mixture.result import Fit, renamed
from fertjax.mixture.settings import Settings
from fertjax.runtime.errors import InputError

_called: ContextVar[list[Histograms] | None] = ContextVar("called", default=None)
_tracing = jax.make_user_context()
"""Under a new value of this, JAX traces again even a function that the user has jitted."""


def data_used_by(function: Callable[[], Any]) -> list[Histograms]:
    """The data of each likelihood that the function calls, so that a result can say what it rests on."""
    used: list[Histograms] = []
    token = _called.set(used)
    try:
        with _tracing(object()), jax.enable_x64(True):
            jax.eval_shape(function)
    finally:
        _called.reset(token)
    return used


class Groups(NamedTuple):
    """`labels[index[i]]` is the group of member `i`."""

    index: Int[np.ndarray, " member"]  # type: ignore[assignment]
    labels: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class Likelihood:
    """Each survey's log likelihood as a JAX function. `surveys` describes them, in the same order."""

    _histograms: Histograms
    _settings: Settings
    women: pd.DataFrame
    """A row for each woman, with her `survey_index`, `parity`, `weight` and traits.

    A histogram table has no women, and gives a row for each class, whose weight is its count.
    """

    def __call__(self, **parameters: Any) -> Float[Array, " survey"]:
        """Each parameter is one value or one for each survey; `q` has the targets above zero last.

        The multinomial coefficient is left out. Impossible parameters give minus infinity.
        """
        return self._of_surveys(self._checked(parameters, len(self._histograms)))

    def probabilities(self, **parameters: Any) -> Float[Array, "survey parity"]:
        """The probability of each class, in the layout of `counts`. Impossible parameters give NaN."""
        return self._probabilities(self._checked(parameters, len(self._histograms)))

    def of_women(self, women: pd.DataFrame, /, **parameters: Any) -> Float[Array, " woman"]:
        """The unweighted log likelihood of some rows of `women`. Parameters may differ between them."""
        survey = _whole_numbers(women, "survey_index", len(self._histograms) - 1)
        parity = _whole_numbers(women, "parity", MAX_PARITY)
        if (is_beyond := (parity >= self._model.width) & (self._histograms.top[survey] == CLOSED)).any():
            raise InputError(f"parity {parity[is_beyond][0]} is beyond the classes of this likelihood's data")
        own_class = self._classes.class_of[np.minimum(parity, self._model.width - 1), survey]
        arguments = self._checked(parameters, len(women))
        return self._of_women(tuple(survey.tolist()), tuple(own_class.tolist()), arguments)

    @cached_property
    def surveys(self) -> pd.DataFrame:
        """A row for each survey, with its columns, and with its country's world region if it has none."""
        data = self._histograms
        sizes = pd.DataFrame({"survey": data.surveys, "n": data.n, "mean_parity": data.mean_parity})
        table = sizes.join(data.carried.rename(columns=renamed(data.carried.columns, sizes.columns)))
        if has_column(table, "country") and not has_column(table, "region"):
            table["region"] = group_labels(table, "region", may_be_blank=True)
        return table

    @property
    def counts(self) -> Float[np.ndarray, "survey parity"]:
        """The women of each class, at its lowest parity. The other parities hold zero."""
        return resized(self._histograms.counts, self._model.width)

    def groups(self, column: str, of: str | None = None) -> Groups:
        """Each survey's group in a column of `surveys`. With `of`, that of each narrower group."""
        self._refuse_reordered_surveys()
        if not isinstance(column, str):
            raise InputError(
                f"groups takes one column's name, not {column!r}; add a column that joins several"
            )
        text = group_labels(self.surveys.set_axis(list(self._histograms.surveys)), column)
        is_numeric = pd.to_numeric(text, errors="coerce").notna().all()
        labels = sorted(text.unique(), key=float if is_numeric else str)
        index = pd.Index(labels).get_indexer(pd.Index(text))
        if of is not None:
            narrow = self.groups(of)
            first = index[np.unique(narrow.index, return_index=True)[1]]
            if (differs := first[narrow.index] != index).any():
                split = narrow.labels[narrow.index[differs.argmax()]]
                raise InputError(f"{of} {split!r} lies in more than one {column}")
            index = first
        return Groups(index, labels)

    def to_fit(self, draws: Any, parameters: Callable[..., Mapping[str, Any]] | None = None) -> Fit:
        """Return any model's draws of these surveys' parameters as a `Fit`, for `decompose` and `study`.

        `draws` is what `fertjax.sample` returned, an ArviZ posterior, or a dict of arrays with axes for the
        chain and the draw. `parameters` turns one draw into this likelihood's arguments, if they are not
        among the draws by name.
        """
        self._refuse_reordered_surveys()
        given = read_draws(draws, parameters, self._model, self._histograms.surveys)
        return fit_of(given, self._histograms, self._settings)

    def __repr__(self) -> str:
        label = ", synthetic data" if self._histograms.synthetic.any() else ""
        return f"<Likelihood of {len(self._histograms)} surveys{label}: {', '.join(self._model.names)}>"

    @cached_property
    def _model(self) -> Model:
        return self._settings.model(self._histograms)

    @cached_property
    def _classes(self) -> Classes:
        return Classes.of(self._histograms, self._model.width)

    def _refuse_reordered_surveys(self) -> None:
        """Covariates that were read from such a table would belong to other surveys."""
        if tuple(self.surveys.get("survey", self.surveys.index)) != tuple(self._histograms.surveys):
            raise InputError("the rows of likelihood.surveys must keep their order and names; sort a copy")

    def _checked(self, parameters: Mapping[str, Any], count: int) -> Arguments:
        self._refuse_reordered_surveys()
        if (used := _called.get()) is not None and self._histograms not in used:
            used.append(self._histograms)
        return checked(parameters, self._model, count)

    def _class_logs(self, arguments: Arguments) -> list[Float[Array, " survey"]]:
        return class_logs(self._model, values_of(arguments, self._model), self._classes)

    @partial(jax.jit, static_argnums=0)
    def _of_surveys(self, arguments: Arguments) -> Float[Array, " survey"]:
        cells = zip(self.counts.T, self._class_logs(arguments), strict=True)
        terms = [women * jnp.where(women > 0, log, 0) for women, log in cells if women.any()]
        return _if_possible(arguments, sum(terms))  # type: ignore[arg-type]

    @partial(jax.jit, static_argnums=0)
    def _probabilities(self, arguments: Arguments) -> Float[Array, "survey parity"]:
        is_class = self._classes.class_of == np.arange(self._model.width)[:, None]
        found = jnp.where(is_class, jnp.exp(jnp.stack(self._class_logs(arguments))), 0)
        return jnp.where(is_possible(arguments), found, jnp.nan).T

    @partial(jax.jit, static_argnums=(0, 1, 2))
    def _of_women(self, survey: tuple[int, ...], own_class: tuple[int, ...], arguments: Arguments) -> Array:
        classes, values = take(self._classes, np.s_[..., np.array(survey)]), values_of(arguments, self._model)
        return _if_possible(arguments, own_class_logs(self._model, values, classes, np.array(own_class)))


def _whole_numbers(women: Any, column: str, most: int) -> Int[np.ndarray, " woman"]:
    if not isinstance(women, pd.DataFrame) or column not in women or women.empty:
        raise InputError(f"of_women takes some rows of the table `women`, with its column {column}")
    if not women[column].isin(range(most + 1)).all():
        raise InputError(f"the column {column} must hold whole numbers from 0 to {most}")
    return women[column].to_numpy(int)


def _if_possible(arguments: Arguments, logs: Float[Array, " unit"]) -> Float[Array, " unit"]:
    return jnp.where(is_possible(arguments) & ~jnp.isnan(logs), logs, -jnp.inf)
