"""Standard errors under a stratified cluster sample, by Taylor linearisation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.histories import BirthHistories


class Design(NamedTuple):
    """The stratum of each cluster of a whole survey. A subgroup is a domain: its empty clusters count."""

    cluster: Int[np.ndarray, " woman"]
    stratum: Int[np.ndarray, " cluster"]

    @classmethod
    def of(cls, survey: BirthHistories) -> "Design":
        """The design of a survey's women."""
        _, first, cluster = np.unique(survey.cluster, return_index=True, return_inverse=True)
        return cls(cluster, np.unique(survey.stratum[first], return_inverse=True)[1])

    @classmethod
    def with_variance(cls, survey: BirthHistories) -> "Design":
        """The same, but one cluster gives no variance, so then its women stand for clusters."""
        design = cls.of(survey)
        return cls(np.arange(len(survey)), np.zeros(len(survey), int)) if len(design.stratum) == 1 else design

    @property
    def single_cluster_strata(self) -> int:
        """The number of strata that have one cluster."""
        return int((np.bincount(self.stratum) == 1).sum())

    def standard_error(self, women: Int[np.ndarray, " row"], influence: Float[np.ndarray, " row"]) -> float:
        """Return the standard error of an estimate from its influence values, each belonging to a woman."""
        if len(self.stratum) < 2:
            return np.nan
        totals = np.bincount(self.cluster[women], influence, len(self.stratum))
        return float(np.sqrt((self.deviations(totals[:, None]) ** 2).sum()))

    def deviations(
        self, totals: Float[np.ndarray, "cluster estimate"]
    ) -> Float[np.ndarray, "cluster estimate"]:
        """Return the clusters' totals, centred and scaled so that their cross products are the covariance.

        A stratum's only cluster is compared with the mean of all clusters, which errs on the high side.
        """
        size = np.bincount(self.stratum)[self.stratum, None]
        sums = np.column_stack([np.bincount(self.stratum, column) for column in totals.T])
        centre = np.where(size > 1, sums[self.stratum] / size, totals.mean(axis=0))
        return np.sqrt(size / np.maximum(size - 1, 1)) * (totals - centre)
