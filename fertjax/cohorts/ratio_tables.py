"""Tables of completed progression ratios: a row for each parity, or a column."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.cohorts.cohort_tables import Given, Labelled, read_labelled
from fertjax.cohorts.samples import FACTORS, TOP, UNCAPPED, Population, Sample
from fertjax.data.histograms import MAX_PARITY
from fertjax.data.tables import TableOptions
from fertjax.runtime.errors import InputError, warn

_WIDE = re.compile(r"ppr_?(\d\d?)(?:_(?:to_)?(\d\d?))?")
_STEP = re.compile(r"(\d\d?)(?:[.,]0+)?(?:\s*(?:->|\u2192|to|-|\u2013)\s*(\d\d?))?")
_FORMS = "a table of ratios has the columns cohort,parity,ppr or cohort,ppr0,ppr1 ..."


def find_ratio_table(given: Given, options: TableOptions) -> Labelled | None:
    """The table, or None if it has no ratios, or has counts of women too and so is a histogram."""
    found = read_labelled(given, options, lambda key: key == "ppr" or _WIDE.fullmatch(key), has_fallback=True)
    return None if found is None or {"count", "0"} & set(found.keys) else found


def table_samples(table: Labelled, by: Sequence[str]) -> list[Sample]:
    """A sample for each population and survey of the table."""
    table.require("cohort", example=_FORMS)
    about = pd.DataFrame(
        {"population": table.populations(by), "survey": table.text("survey"), "cohort": table.years("cohort")}
    )
    point = about.groupby(list(about), sort=False).ngroup().to_numpy()
    ratios = np.full((point.max() + 1, MAX_PARITY + 1), np.nan)
    parity, found = _long(table) if "ppr" in table.keys else _wide(table)
    cell = (point[:, None] * ratios.shape[1] + parity).ravel()
    for row in np.flatnonzero(pd.Series(cell).duplicated())[:1] // found.shape[1]:
        raise InputError(
            f"{table.place(row)}: cohort {about.cohort[row]:g} of {about.population[row].name} has this "
            "ratio twice; set the rows apart with a column `population` or `survey`, or with --by COLUMN"
        )
    ratios.flat[cell] = found.ravel()
    stated = _stated_means(table, point)
    about = about.drop_duplicates().reset_index(drop=True)
    samples = []
    made_up = np.bincount(point, table.synthetic()) > 0
    for population, own in about.groupby(pd.factorize(about.population)[0]):
        population = own.population.iloc[0]
        mean, cap = _means(ratios[own.index], stated[own.index], population, table.source.name)
        values = np.c_[ratios[own.index, :TOP], mean]
        for survey, rows in own.groupby("survey", sort=False).indices.items():
            samples.append(
                Sample(
                    population=population,
                    survey=str(survey) or table.source.name,
                    year=np.nan,
                    cohort=own.cohort.to_numpy()[rows],
                    ages=("",) * len(rows),
                    projected=np.zeros(len(rows), bool),
                    values=values[None, rows],
                    women=np.full((len(rows), FACTORS), np.inf),
                    source="table",
                    cap=cap,
                    synthetic=bool(made_up[own.index].any()),
                )
            )
    return samples


def _parity(step: re.Match[str] | None, place: str, label: str) -> int:
    if not step or int(step[1]) > MAX_PARITY or (step[2] and int(step[2]) != int(step[1]) + 1):
        raise InputError(
            f"{place}: {label[:40]!r} names no parity from 0 to {MAX_PARITY}; give the one progressed from, "
            "as 2, or the step, as 2->3"
        )
    return int(step[1])


def _long(table: Labelled) -> tuple[np.ndarray, Float[np.ndarray, "row 1"]]:
    table.require("parity", example=_FORMS)
    labels, first, place = np.unique(table.text("parity"), return_index=True, return_inverse=True)
    known = [
        _parity(_STEP.fullmatch(own), table.place(row), own) for own, row in zip(labels, first, strict=True)
    ]
    return _from_zero(table, np.array(known)[place, None]), table.numbers(["ppr"], 0, 1)


def _wide(table: Labelled) -> tuple[np.ndarray, Float[np.ndarray, "row column"]]:
    keys = [key for key in table.keys if _WIDE.fullmatch(key)]
    parity = np.array([[_parity(_WIDE.fullmatch(key), table.table.heading, key) for key in keys]])
    return _from_zero(table, parity), table.numbers(keys, 0, 1)


def _from_zero(table: Labelled, parity: np.ndarray) -> np.ndarray:
    """Some authors number a ratio by the birth that it leads to; read as ours, each would be one off."""
    if parity.min() > 0:
        raise InputError(
            f"{table.table.heading}: there is no ratio for parity 0; a ratio bears the parity progressed "
            "from, so that 0 is the share who have a first birth"
        )
    return parity


def _stated_means(table: Labelled, point: np.ndarray) -> Float[np.ndarray, " point"]:
    means = np.full(point.max() + 1, np.nan)
    if "mean_6plus" in table.keys:
        stated = table.numbers(["mean_6plus"], TOP, UNCAPPED)[:, 0]
        np.fmax.at(means, point, stated)
        for row in np.flatnonzero(stated < means[point])[:1]:
            raise InputError(f"{table.place(row)}: mean_6plus differs between the rows of one cohort")
    return means


def _means(
    ratios: Float[np.ndarray, "point parity"], stated: np.ndarray, population: Population, origin: str
) -> tuple[Float[np.ndarray, " point"], int]:
    """The mean of the class 6+, as stated or by chaining the higher ratios; and where it stops counting."""
    going_on = np.cumprod(ratios[:, TOP:], axis=1)
    known = (~np.isnan(going_on)).sum(axis=1)
    ended = (going_on == 0).any(axis=1)
    if not np.isnan(stated).all():
        if (np.isnan(stated) & (known > 0)).any():
            warn(f"{origin}: {population.name} has mean_6plus, so its ratios above parity 5 are not used")
        return stated, UNCAPPED
    if not known.any():
        return np.full(len(ratios), float(TOP)), TOP
    # Every cohort is cut where the shortest chain stops, or a longer list would pass for more births.
    depth = int(known[(known > 0) & ~ended].min(initial=UNCAPPED - TOP))
    return np.where(known > 0, TOP + np.nansum(going_on[:, :depth], axis=1), np.nan), TOP + depth
