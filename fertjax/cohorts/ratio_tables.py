"""Tables of completed progression ratios: a row for each parity, or a column."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.cohorts.cohort_tables import CohortTable, TableInput, read_cohort_table
from fertjax.cohorts.samples import FACTORS, TOP, UNCAPPED, CohortSample, PopulationName
from fertjax.data.histograms import MAX_PARITY
from fertjax.data.tables import TableOptions
from fertjax.runtime.errors import InputError, warn

_WIDE = re.compile(r"ppr_?(\d\d?)(?:_(?:to_)?(\d\d?))?")
_RATIO_COLUMN = re.compile(f"ppr|{_WIDE.pattern}")
_STEP = re.compile(r"(\d\d?)(?:[.,]0+)?(?:\s*(?:->|\u2192|to|-|\u2013)\s*(\d\d?))?")
_FORMS = "a table of ratios has the columns cohort,parity,ppr or cohort,ppr0,ppr1 ..."


def find_ratio_table(given: TableInput, options: TableOptions) -> CohortTable | None:
    """The table, or None if it has no ratios, or has counts of women too and so is a histogram."""
    table = read_cohort_table(given, options, _RATIO_COLUMN.fullmatch, has_fallback=True)
    return None if table is None or {"count", "0"} & set(table.keys) else table


def table_samples(table: CohortTable, by: Sequence[str]) -> list[CohortSample]:
    """A sample for each population and survey of the table."""
    table.require("cohort", example=_FORMS)
    labels = pd.DataFrame(
        {"population": table.populations(by), "survey": table.text("survey"), "cohort": table.years("cohort")}
    )
    point = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
    ratios = np.full((point.max() + 1, MAX_PARITY + 1), np.nan)
    parity, given = _read_ratios(table)
    cell = (point[:, None] * ratios.shape[1] + parity).ravel()
    if (repeated := pd.Series(cell).duplicated()).any():
        row = int(repeated.argmax()) // given.shape[1]
        raise InputError(
            f"{table.location(row)}: cohort {labels.cohort[row]:g} of {labels.population[row].name} has this "
            "ratio twice; set the rows apart with a column `population` or `survey`, or with --by COLUMN"
        )
    ratios.flat[cell] = given.ravel()
    stated = _stated_means(table, point)
    labels = labels.drop_duplicates().reset_index(drop=True)
    samples = []
    synthetic = np.bincount(point, table.synthetic()) > 0
    for _, points in labels.groupby(pd.factorize(labels.population)[0]):
        population = points.population.iloc[0]
        mean, cap = _means(ratios[points.index], stated[points.index], population, table.source.name)
        values = np.c_[ratios[points.index, :TOP], mean]
        for survey, rows in points.groupby("survey", sort=False).indices.items():
            samples.append(
                CohortSample(
                    population=population,
                    survey=str(survey) or table.source.name,
                    year=np.nan,
                    cohort=points.cohort.to_numpy()[rows],
                    ages=("",) * len(rows),
                    projected=np.zeros(len(rows), bool),
                    values=values[None, rows],
                    women=np.full((len(rows), FACTORS), np.inf),
                    source="table",
                    cap=cap,
                    synthetic=bool(synthetic[points.index].any()),
                )
            )
    return samples


def _parity(pattern: re.Pattern[str], label: str, location: str) -> int:
    step = pattern.fullmatch(label)
    if not step or int(step[1]) > MAX_PARITY or (step[2] and int(step[2]) != int(step[1]) + 1):
        raise InputError(
            f"{location}: {label[:40]!r} names no parity from 0 to {MAX_PARITY}; give the one progressed "
            "from, as 2, or the step, as 2->3"
        )
    return int(step[1])


def _read_ratios(table: CohortTable) -> tuple[np.ndarray, Float[np.ndarray, "row column"]]:
    """The parities and the ratios, in shapes that broadcast. A long table has one column of ratios."""
    if "ppr" in table.keys:
        table.require("parity", example=_FORMS)
        keys = ["ppr"]
        labels, first, inverse = np.unique(table.text("parity"), return_index=True, return_inverse=True)
        steps = zip(labels, first, strict=True)
        parity = np.array([_parity(_STEP, label, table.location(row)) for label, row in steps])[inverse, None]
    else:
        keys = [key for key in table.keys if _WIDE.fullmatch(key)]
        parity = np.array([[_parity(_WIDE, key, table.table.heading) for key in keys]])
    # Some authors number a ratio by the birth that it leads to; read as ours, each would be one off.
    if parity.min() > 0:
        raise InputError(
            f"{table.table.heading}: there is no ratio for parity 0; a ratio bears the parity progressed "
            "from, so that 0 is the share who have a first birth"
        )
    return parity, table.numbers(keys, 0, 1)


def _stated_means(table: CohortTable, point: np.ndarray) -> Float[np.ndarray, " point"]:
    means = np.full(point.max() + 1, np.nan)
    if "mean_6plus" in table.keys:
        stated = table.numbers(["mean_6plus"], TOP, UNCAPPED)[:, 0]
        np.fmax.at(means, point, stated)
        if (differs := stated < means[point]).any():
            location = table.location(differs.argmax())
            raise InputError(f"{location}: mean_6plus differs between the rows of one cohort")
    return means


def _means(
    ratios: Float[np.ndarray, "point parity"], stated: np.ndarray, population: PopulationName, origin: str
) -> tuple[Float[np.ndarray, " point"], int]:
    """The mean of the class 6+, as stated or by chaining the higher ratios; and its top code."""
    going_on = np.cumprod(ratios[:, TOP:], axis=1)
    known = (~np.isnan(going_on)).sum(axis=1)
    ended = (going_on == 0).any(axis=1)
    if not np.isnan(stated).all():
        if (np.isnan(stated) & (known > 0)).any():
            warn(f"{origin}: {population.name} has mean_6plus, so its ratios above parity 5 are not used")
        return stated, UNCAPPED
    if not known.any():
        # Ratios that stop short of the sixth birth say nothing of that class.
        return np.where(np.isnan(ratios[:, TOP - 1]), np.nan, TOP), TOP
    # Every cohort is cut where the shortest chain stops, or a longer list would pass for more births.
    depth = int(known[(known > 0) & ~ended].min(initial=UNCAPPED - TOP))
    return np.where(known > 0, TOP + np.nansum(going_on[:, :depth], axis=1), np.nan), TOP + depth
