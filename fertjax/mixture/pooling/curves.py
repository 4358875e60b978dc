"""The curves of a smooth fit: what it expects of a typical survey, for each series of cohorts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.histograms import Histograms
from fertjax.mixture.draws import Draws, Layout
from fertjax.mixture.pooling.columns import as_numbers, as_text, column_of
from fertjax.mixture.pooling.design import COHORT, cohorts_of
from fertjax.mixture.pooling.hierarchy import Hierarchy
from fertjax.mixture.pooling.prediction import draws_at, expected_effects, statistics
from fertjax.mixture.status import NOT_CONVERGED, UNIDENTIFIED, status_of

MOST_STEPS = 100
"""A series that spans more years than this has a point every second year, and so on."""


@dataclass(frozen=True, eq=False)
class Curves:
    """A series is the surveys that share their groups and their categories."""

    hierarchy: Hierarchy
    layout: Layout
    labels: pd.DataFrame
    """Each survey's groups and categories."""
    numbers: pd.DataFrame
    """Each survey's cohort and other numeric covariates."""

    @classmethod
    def of(cls, hierarchy: Hierarchy | None, histograms: Histograms, layout: Layout) -> "Curves | None":
        """None unless the fit is smooth."""
        if hierarchy is None or hierarchy.design.spline is None:
            return None
        design, table = hierarchy.design, histograms.carried.reset_index(drop=True)
        levels = zip(design.levels, design.places(table), strict=True)
        labels = {level.column: np.array(level.labels, object)[place] for level, place in levels}
        numbers = {}
        for term in design.terms:
            column = column_of(table, term.column, "a covariate")
            if term.category is not None:
                labels[term.column] = as_text(column).to_numpy(object)
            elif term.column.lower() != COHORT:
                numbers[term.column] = as_numbers(column)
        numbers = {COHORT: cohorts_of(table), **numbers}
        return cls(hierarchy, layout, pd.DataFrame(labels, table.index), pd.DataFrame(numbers))

    @cached_property
    def series(self) -> Int[np.ndarray, " survey"]:
        """The number of each survey's series."""
        if self.labels.columns.empty:
            return np.zeros(len(self.labels), int)
        return self.labels.groupby(list(self.labels.columns)).ngroup().to_numpy()

    def points(self, series: int, cohorts: Float[np.ndarray, " point"]) -> pd.DataFrame:
        """Places on one curve. Numeric covariates are averaged within cohorts, and interpolated between."""
        members = np.flatnonzero(self.series == series)
        known = self.numbers.iloc[members].groupby(COHORT).mean()
        numbers = {name: np.interp(cohorts, known.index, column) for name, column in known.items()}
        return pd.DataFrame({**self.labels.iloc[members[0]], COHORT: cohorts, **numbers})

    def at_surveys(self) -> pd.DataFrame:
        """The point of each survey's cohort."""
        cohorts, parts = self.numbers[COHORT].to_numpy(), []
        for series in np.unique(self.series):
            members = np.flatnonzero(self.series == series)
            parts.append(self.points(series, cohorts[members]).set_axis(members))
        return pd.concat(parts).sort_index()

    def draws(self, points: pd.DataFrame) -> Iterator[Draws]:
        """At these points, a block at a time."""
        for block in self.hierarchy.design.rows(points).blocks():
            yield draws_at(self.hierarchy, self.layout, expected_effects(self.hierarchy, block))

    def table(self, of_surveys: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Points from each series' first cohort to its last, and their statistics and status.

        The status follows from those `of_surveys`.
        """
        parts, statuses = [], []
        for series in np.unique(self.series):
            cohorts = self.numbers[COHORT][self.series == series]
            first, last = cohorts.min(), cohorts.max()
            years = np.arange(np.ceil(first), last, max(np.ceil((last - first) / MOST_STEPS), 1))
            parts.append(self.points(series, np.union1d(years, cohorts)))
            statuses += [_status(of_surveys[self.series == series])] * len(parts[-1])
        points = pd.concat(parts, ignore_index=True)
        if (points[COHORT] % 1 == 0).all():
            points = points.astype({COHORT: int})
        found = pd.concat(map(statistics, self.draws(points)), ignore_index=True)
        return points, found.assign(status=statuses)


def _status(of_surveys: pd.Series) -> str:
    """One survey that identifies the model is enough to anchor a curve."""
    faults = {
        UNIDENTIFIED: of_surveys.str.contains(UNIDENTIFIED).all(),
        NOT_CONVERGED: of_surveys.str.contains(NOT_CONVERGED).any(),
    }
    return status_of(faults)
