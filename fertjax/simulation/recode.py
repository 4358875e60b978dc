"""Draw a stratified cluster sample, and lay it out as a DHS individual recode.

A survey has eight strata and clusters of about 25 women, with every age equally common. Education and wealth
are correlated with residence and stopping, but have no effect of their own. Women who have stopped say that
they want no more children.
"""

from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from fertjax.simulation.lives import Lives, simulate_births
from fertjax.simulation.reporting import reported_birth_months, reported_lives
from fertjax.simulation.settings import Settings
from fertjax.simulation.women import Conditions, Women, draw_women

STRATA = 8
"""Four regions, each urban and rural. They have equal samples, so that towns are over-represented."""

CLUSTER_SIZE = 25
FIELDWORK_MONTHS = 6
BIRTH_SLOTS = 20
WEIGHT_SPREAD = 0.25
_VALUE_LABELS: Any = {
    "v025": {1: "urban", 2: "rural"},
    "v103": {1: "city", 3: "countryside"},
    "v106": {0: "no education", 1: "primary", 2: "secondary", 3: "higher"},
    "v190": {1: "poorest", 2: "poorer", 3: "middle", 4: "richer", 5: "richest"},
    "v501": {0: "never in union", 1: "married", 4: "divorced"},
    "v605": {
        1: "wants within 2 years",
        2: "wants after 2+ years",
        5: "wants no more",
        7: "declared infecund",
    },
}


class SampleDesign(NamedTuple):
    """The design, a row for each woman."""

    cluster: Int[np.ndarray, " woman"]
    stratum: Int[np.ndarray, " woman"]
    urban: Bool[np.ndarray, " woman"]
    cluster_effect: Float[np.ndarray, " woman"]
    weight: Float[np.ndarray, " woman"]


def _draw_sample(settings: Settings, size: int, random: np.random.Generator) -> SampleDesign:
    clusters = STRATA * max(2, round(size / CLUSTER_SIZE / STRATA))
    cluster = np.arange(size) * clusters // size
    stratum = cluster % STRATA
    urban = stratum % 2 == 0
    weight = random.lognormal(0, WEIGHT_SPREAD, clusters)[cluster]
    share = np.where(urban, settings.urban_share, 1 - settings.urban_share) / (STRATA / 2)
    weight *= size * share / np.bincount(stratum, weight)[stratum]
    return SampleDesign(cluster, stratum, urban, random.standard_normal(clusters)[cluster], weight)


def survey_frame(
    settings: Settings, country: str, year: int, size: int, ages: tuple[int, int], random: np.random.Generator
) -> pd.DataFrame:
    """Return one survey, taken from April to September. Every month of age is equally likely."""
    sample = _draw_sample(settings, size, random)
    interview = 12 * (year - 1900) + 4 + sample.cluster // STRATA % FIELDWORK_MONTHS
    born = interview - random.integers(12 * ages[0], 12 * (ages[1] + 1), size)
    conditions = Conditions(settings)
    women = draw_women(conditions, born, sample.urban, sample.cluster_effect, random)
    lives = simulate_births(conditions, women, interview, random)
    # A stream of their own, so that errors are added to the same women.
    (errors,) = random.spawn(1)
    born = reported_birth_months(settings, born, interview, ages, errors)
    reported = reported_lives(settings, lives, born, interview, year, errors)
    slots, living = _birth_columns(settings, reported, interview, random)
    age = (interview - born) // 12
    household = np.arange(size) - np.searchsorted(sample.cluster, sample.cluster) + 1
    migrant = random.random(size) < np.where(sample.urban, 0.3, 0.05)
    columns = {
        "v001": sample.cluster + 1,
        "v002": household,
        "v003": np.ones(size),
        "v005": np.maximum((sample.weight * 1e6).round(), 1),
        "v007": np.full(size, year),
        "v008": interview,
        "v011": born,
        "v012": age,
        "v013": age // 5 - 2,
        "v020": np.zeros(size),
        "v021": sample.cluster + 1,
        "v022": sample.stratum + 1,
        "v024": sample.stratum // 2 + 1,
        "v025": np.where(sample.urban, 1, 2),
        "v103": np.where(sample.urban != migrant, 1, 3),
        **_education_and_wealth(sample, women, random),
        "v201": reported.parity,
        "v218": living,
        "v501": np.select([women.in_union(interview), women.first_union <= interview], [1, 4], 0),
        "v605": _desire(conditions, women, lives, interview),
        "synthetic": np.ones(size),
    }
    caseid = [f"{c + 1:8}{h:4}  1" for c, h in zip(sample.cluster.tolist(), household.tolist(), strict=True)]
    integers = {name: values.astype(np.int32) for name, values in columns.items()}
    return pd.DataFrame({"caseid": caseid, "v000": f"{country}7", **integers, **slots})


def _education_and_wealth(
    sample: SampleDesign, women: Women, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Both correlate with town, cluster and early stopping, and have no effect of their own."""
    status = sample.urban + 0.5 * sample.cluster_effect + 1.5 * (0.5 - women.stopping_threshold)
    schooling = status + (women.born - 12 * 60) / (12 * 25) + random.standard_normal(len(status))
    order = np.argsort(status + random.standard_normal(len(status)))
    wealth = np.empty(len(order))
    wealth[order] = np.minimum(5 * np.cumsum(sample.weight[order]) // sample.weight.sum(), 4) + 1
    return {"v106": np.digitize(schooling, [0, 1.2, 2.8]), "v190": wealth}


def _desire(
    conditions: Conditions, women: Women, lives: Lives, interview: np.ndarray
) -> Int[np.ndarray, " woman"]:
    no_more = lives.curtailed | women.at_target(conditions, lives.parity, interview)
    no_more |= women.stays_childless(conditions, lives.parity, interview)
    knows_sterile = interview >= np.maximum(women.sterile, women.first_union) + 60
    later = (interview < lives.spacing_until) | ~women.in_union(interview)
    return np.select([no_more, knows_sterile, later], [5, 7, 2], 1)


def _birth_columns(
    settings: Settings, lives: Lives, interview: Int[np.ndarray, " woman"], random: np.random.Generator
) -> tuple[dict[str, np.ndarray], Int[np.ndarray, " woman"]]:
    """The columns of the history, newest birth first, and each woman's living children."""
    delivery = np.repeat(np.arange(len(lives.mother)), lives.babies)
    mother = lives.mother[delivery]
    order = np.arange(len(mother)) - np.searchsorted(mother, mother) + 1
    among_twins = np.arange(len(mother)) - np.searchsorted(delivery, delivery) + 1
    alive = random.random(len(mother)) >= settings.child_mortality
    alive &= lives.infant_death[delivery] > interview[mother]
    variables = {
        "bord": order,
        "b0": np.where(lives.babies[delivery] > 1, among_twins, 0),
        "b3": lives.date[delivery],
        "b5": alive,
    }
    slots: dict[str, np.ndarray] = {}
    for name, values in variables.items():
        block = np.full((max(BIRTH_SLOTS, lives.parity.max()), len(lives.parity)), np.nan, np.float32)
        block[lives.parity[mother] - order, mother] = values
        slots |= {f"{name}_{slot:02}": column for slot, column in enumerate(block, 1)}
    return slots, np.bincount(mother[alive], minlength=len(lives.parity))


def write_stata(frame: pd.DataFrame, path: Path) -> None:
    """Write a survey. The date in the header is fixed, so that one seed gives the same bytes."""
    frame.to_stata(
        path,
        write_index=False,
        data_label="SYNTHETIC: simulated by fertjax",
        time_stamp=datetime(2000, 1, 1),
        value_labels=_VALUE_LABELS,
    )
