"""Fit both regressions of each population, with their joint covariance under the surveys' designs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import block_diag
from scipy.sparse import coo_array

from fertjax.data.dating import PERIOD_YEARS
from fertjax.data.design import Design
from fertjax.inference.hardware import Hardware
from fertjax.periods import poisson
from fertjax.periods.cells import WIDTH, collapse
from fertjax.periods.episodes import Episodes, first_birth_spells, interval_spells, split
from fertjax.periods.interactions import BASIS, POWERS, basis_rows
from fertjax.periods.model import ALIASED, Model, specify
from fertjax.periods.observed import observed_progression
from fertjax.periods.poisson import COEFFICIENTS, COVARIATE_OF_TERM, SPARE, covariates, linear_predictor
from fertjax.periods.populations import Population
from fertjax.periods.settings import Settings

FEWEST_BIRTHS = 100
"""First births, and later ones, without which a population is not fitted."""

BATCH_WOMEN = 4_000
"""Women who are split into episodes at a time: few enough for the processor's cache and for memory."""


class Rates(NamedTuple):
    """The models of first and of later births. Their coefficients stand end to end, for monthly rates.

    `observed_ppr` comes from the same births and exposure, without a model.
    """

    first: Model
    later: Model
    coefficients: Float[np.ndarray, " both"]
    covariance: Float[np.ndarray, "both both"]
    observed_ppr: Float[np.ndarray, "period parity"]


def fit_rates(
    populations: Sequence[Population], settings: Settings, hardware: Hardware | None = None
) -> list[Rates | str]:
    """The rates of each population, or the reason why it has none."""
    models: dict[int, list[Model]] = {}
    results: dict[int, Rates | str] = {}
    observed: dict[int, np.ndarray] = {}
    # The extended model's classes have a cell for each year of the period, and no more.
    width = PERIOD_YEARS if settings.extended else WIDTH

    def problems() -> Iterator[poisson.Problem]:
        for place, population in enumerate(populations):
            both = [collapse(episodes_of(population, later, settings), width) for later in (False, True)]
            first, others = (round(cells.births.sum()) for cells in both)
            if min(first, others) < FEWEST_BIRTHS:
                results[place] = (
                    f"too few births: {first:,} first and {others:,} later ones, where {FEWEST_BIRTHS} of "
                    "each are needed"
                )
                continue
            observed[place] = observed_progression(
                both[0], both[1], len(population.periods), settings.closure
            )
            for later, cells in zip((False, True), both, strict=True):
                model, problem = specify(cells, later, population.periods, settings.extended)
                models.setdefault(place, []).append(model)
                yield problem

    fits = iter(poisson.fit(problems(), hardware))
    for place, pair in models.items():
        both_fits = [next(fits), next(fits)]
        if not all(fit.converged for fit in both_fits):
            results[place] = "the regression has no finite maximum: the births are too few for its terms"
            continue
        for model, fit in zip(pair, both_fits, strict=True):
            for column in np.flatnonzero(fit.aliased):
                model.status[column] = ALIASED
        bread = block_diag(*(fit.inverse for fit in both_fits))
        meat = _score_covariance(populations[place], pair, [fit.coefficients for fit in both_fits], settings)
        coefficients = np.concatenate([fit.coefficients for fit in both_fits])
        results[place] = Rates(pair[0], pair[1], coefficients, bread @ meat @ bread, observed[place])
    return [results[place] for place in range(len(populations))]


def episodes_of(population: Population, later: bool, settings: Settings) -> Iterator[Episodes]:
    """All the episodes of one of the two models, in batches."""
    for place, sample in enumerate(population.samples):
        yield from _batches(population, place, _batch_of(Design.of(sample.survey)), later, settings)


def _batch_of(design: Design) -> Int[np.ndarray, " woman"]:
    """Each woman's batch, which is a run of whole clusters."""
    sizes = np.bincount(design.cluster)
    return np.unique((np.cumsum(sizes) - sizes) // BATCH_WOMEN, return_inverse=True)[1][design.cluster]


def _batches(
    population: Population, place: int, batch: Int[np.ndarray, " woman"], later: bool, settings: Settings
) -> Iterator[Episodes]:
    spells = (interval_spells if later else first_birth_spells)(population.samples[place])
    spells = spells._replace(weight=spells.weight * population.scales[place, int(later)])
    spell_batch, periods = batch[spells.woman], population.periods
    order = np.argsort(spell_batch, kind="stable")
    for rows in np.split(order, np.searchsorted(spell_batch[order], np.arange(1, batch.max() + 1))):
        yield split(spells.take(rows), periods, later, settings)


def _score_covariance(
    population: Population, models: Sequence[Model], coefficients: Sequence[np.ndarray], settings: Settings
) -> Float[np.ndarray, "both both"]:
    """The spread of the clusters' scores within strata, by the rules of `Design.standard_error`.

    The episodes are made a second time, which costs less than keeping them.
    """
    total = np.zeros((2 * COEFFICIENTS, 2 * COEFFICIENTS))
    for place, sample in enumerate(population.samples):
        design = Design.of(sample.survey)
        if len(design.stratum) < 2:
            return total * np.nan
        batch = _batch_of(design)
        size = np.bincount(design.stratum)
        inflation = size / np.maximum(size - 1, 1)
        sums = np.zeros((len(size), len(total)))
        streams = (_batches(population, place, batch, model.later, settings) for model in models)
        for number, pair in enumerate(zip(*streams, strict=True)):
            clusters = np.unique(design.cluster[batch == number])
            by_model = [
                _scores(model, beta, episodes, design.cluster[episodes.woman] - clusters[0], len(clusters))
                for model, beta, episodes in zip(models, coefficients, pair, strict=True)
            ]
            scores = np.hstack(by_model)
            total += (inflation[design.stratum[clusters], None] * scores).T @ scores
            np.add.at(sums, design.stratum[clusters], scores)
        centre = np.where(size[:, None] > 1, sums / size[:, None], sums.sum(axis=0) / size.sum())
        cross = (inflation[:, None] * centre).T @ (sums - size[:, None] * centre / 2)
        total -= cross + cross.T
    return total


def _scores(
    model: Model, coefficients: np.ndarray, episodes: Episodes, cluster: np.ndarray, clusters: int
) -> Float[np.ndarray, "cluster coefficient"]:
    z = covariates(episodes.elapsed, episodes.date)
    columns = model.columns([levels.astype(np.intp) for levels in episodes.classes])
    added = model.added[model.added != SPARE]
    place = basis_rows(episodes.classes) if len(added) else None
    log_rate = linear_predictor(coefficients, columns, z, added, place)
    residual = episodes.births - episodes.exposure * np.exp(log_rate)
    slot = cluster * COEFFICIENTS
    scores = np.zeros(clusters * COEFFICIENTS)
    for column, k in zip(columns, COVARIATE_OF_TERM, strict=True):
        if (column != SPARE).any():
            scores += np.bincount(slot + column, residual * z[k] if k else residual, len(scores))
    by_cluster = scores.reshape(clusters, COEFFICIENTS)
    for power in np.unique(POWERS[: len(added)]).tolist():
        sums = coo_array((residual * z[1] ** power, (cluster, place)), (clusters, len(BASIS)))
        by_cluster[:, added[power == POWERS]] = sums @ BASIS[:, power == POWERS]
    return by_cluster
