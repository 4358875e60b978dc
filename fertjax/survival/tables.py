"""One population's tidy tables, from its fitted model and draws of the errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.data.dating import PERIOD_YEARS
from fertjax.survival.attribution import (
    HIGHEST_TARGETS,
    STOPPING_PLACES,
    Fitted,
    Linear,
    attribute,
    curtailment_of,
    targets_part,
)
from fertjax.survival.fertility import LATER
from fertjax.survival.parameters import HIGH, LOW, PARITIES, Parameters
from fertjax.survival.programs import Programs
from fertjax.survival.settings import HIGHEST_TARGET, MECHANISMS, STOPPING
from fertjax.survival.uncertainty import Errors

TOTAL = "total"
INTERVAL = (0.025, 0.975)


def with_interval(
    name: str, value: np.ndarray, draws: Float[np.ndarray, "draw row"]
) -> dict[str, np.ndarray]:
    low, high = np.quantile(draws, INTERVAL, axis=0)
    return {name: value, f"{name}_lo": np.minimum(low, value), f"{name}_hi": np.maximum(high, value)}


@dataclass(frozen=True)
class Tables:
    fitted: Fitted
    errors: Errors
    start: int
    end: int
    programs: Programs

    @cached_property
    def whole(self) -> Linear:
        """As `attribute` gives it, from the start to the end."""
        return attribute(self.fitted, self.start, self.end, self.programs)

    @property
    def years(self) -> list[int]:
        """The start, the end, and the round years between."""
        first = self.start - self.start % PERIOD_YEARS + PERIOD_YEARS
        return [self.start, *range(first, self.end, PERIOD_YEARS), self.end]

    def draws(self, results: Linear) -> Float[np.ndarray, "draw result"]:
        """The bounds lean the errors one way. They did so to the estimate too, so that is not added again."""
        errors = self.errors @ results.gradient.T
        return np.asarray(results.value + errors - np.median(errors, axis=0))

    def sums(self, groups: Mapping[str, Sequence[str]], of: Linear | None = None) -> pd.DataFrame:
        """The children that each named group of mechanisms accounts for."""
        results = self.whole if of is None else of
        weights = np.array([np.isin(MECHANISMS, group) for group in groups.values()], float)
        sums = results.combined(np.pad(weights, ((0, 0), (0, len(results.value) - len(MECHANISMS)))))
        return pd.DataFrame(
            {"mechanism": list(groups)} | with_interval("children", sums.value, self.draws(sums))
        )

    def attribution(self, of: Linear | None = None) -> pd.DataFrame:
        return self.sums({name: [name] for name in MECHANISMS} | {TOTAL: MECHANISMS}, of)

    def paths(self) -> dict[str, pd.DataFrame]:
        """The attribution from the start to each year, and fertility under each year's conditions."""
        each = [attribute(self.fitted, self.start, year, self.programs) for year in self.years[:-1]]
        each.append(self.whole)
        paths = pd.concat(map(self.attribution, each), keys=self.years, names=["year", None])
        levels = Linear(*(np.array([part[-1] for part in parts]) for parts in zip(*each, strict=True)))
        fertility = {"year": self.years} | with_interval("fertility", levels.value, self.draws(levels))
        return {"paths": paths.reset_index("year"), "fertility": pd.DataFrame(fertility)}

    def targets(self, highest: int = HIGHEST_TARGET) -> Linear:
        return targets_part(self.fitted, self.start, self.end, highest, self.programs)

    def stopping_split(self) -> pd.DataFrame:
        targets = np.concatenate([self.targets(highest).value for highest in HIGHEST_TARGETS])
        curtailment = self.whole.value[MECHANISMS.index(STOPPING)] - targets
        return pd.DataFrame(
            {"highest_target": HIGHEST_TARGETS, "targets": targets, "curtailment": curtailment}
        )

    def _conditions(self, year: int) -> Float[np.ndarray, "1+draw condition"]:
        """The estimate, and then the draws."""
        estimates = self.fitted.estimates + np.vstack([0 * self.errors[0], self.errors])
        estimates[:, : len(LOW)] = estimates[:, : len(LOW)].clip(LOW, HIGH)
        return np.asarray(estimates @ self.fitted.matrix(year).T)

    def stopping_by_parity(self) -> pd.DataFrame:
        """The share of mothers who stop after each birth, and the part of that which is at a target."""
        parts = []
        for year in self.years:
            stopping = self._conditions(year)[:, STOPPING_PLACES]
            curtailment = [curtailment_of(one, HIGHEST_TARGET) @ one for one in stopping]
            stops, at_target = -np.expm1(-stopping), 1 - np.exp(curtailment - stopping)
            columns = with_interval("stop", stops[0], stops[1:])
            columns |= with_interval("at_target", at_target[0], at_target[1:])
            parts.append(pd.DataFrame({"year": year, "parity": np.arange(1, PARITIES + 1)} | columns))
        return pd.concat(parts)

    def behaviour(self) -> pd.DataFrame:
        """Those that a reader can interpret, in shares and months. The constant ones have no year."""
        biology, behaviour = Parameters.of(np.arange(LATER))
        by_year = {
            "spacers": behaviour.spacing[0],
            "postponers": behaviour.postponement[0],
            "infecundity_months": behaviour.log_infecundity[0],
        }
        constant = {
            "wait_months": biology.log_wait,
            "reconsider_months": biology.log_reconsider,
            "failure": biology.failure,
            "frailty_sd": biology.frailty_sd,
        }
        parts = []
        for year, places in [*((year, by_year) for year in self.years), (None, constant)]:
            values = self._conditions(year or self.start)[:, np.array(list(places.values()))]
            values = np.where([name.endswith("_months") for name in places], np.exp(values), values)
            columns = {"parameter": list(places), "year": pd.array([year] * len(places), "Int64")}
            parts.append(pd.DataFrame(columns | with_interval("estimate", values[0], values[1:])))
        return pd.concat(parts)
