"""Decide whether a survey's numbers are counts or percentages, and how many women they stand for."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data.histograms import MAX_WOMEN
from fertjax.data.tables import labels
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.options import TableOptions
from fertjax.runtime.errors import listed, warn

NEAR = 0.05
"""Percentages may miss 100 by this fraction, with a warning."""

Mask = Bool[np.ndarray, " survey"]
_GIVE_SIZE = "give the number of women in a column n, or with --sample-size N"


class Scale(NamedTuple):
    """What each survey's numbers are multiplied by, and the columns that were used up in finding that."""

    factor: Float[np.ndarray, " survey"]
    spent: list[str]


def scale_of(entries: Entries, options: TableOptions) -> Scale:
    """Percentages are scaled to their sample size; what may be percentages is never passed in silence."""
    many, faults = len(entries.names), entries.faults
    total = np.bincount(entries.survey, entries.value, many) + entries.unknown
    for survey in np.flatnonzero(total - entries.unknown <= 0):
        faults.add(survey, entries.first_row[survey], "it is empty: there are no women of known parity")
    good = faults.good()
    if entries.per_woman or not good.any():
        return Scale(np.ones(many), [])
    whole = np.where(total < 10, 1.0, 100.0)
    rounding = _rounding(entries)
    fractional = np.bincount(entries.survey, entries.value % 1, many) > 0
    near = good & (np.abs(total - whole) <= NEAR * whole) & (fractional | (whole > 1))
    exact = near & (np.abs(total - whole) <= rounding)
    size, source = _sample_size(entries, options, whole)
    if options.values or entries.percent:
        percent = good & (options.values != "counts")
    else:
        agrees = np.abs(size - total) <= np.minimum(rounding, 0.5)
        usual = exact.sum() > good.sum() / 2
        percent = (near if usual else exact) & ~np.isnan(size) & ~agrees
        _note(
            entries, percent, "are read as percentages of their sample size; --values counts overrules that"
        )
        unsized = near & np.isnan(size)
        refused = unsized & ((whole == 1) | (usual & fractional))
        for survey in np.flatnonzero(refused):
            cause = f"the numbers sum to {total[survey]:.4g}, so they look like percentages or shares"
            faults.add(survey, entries.first_row[survey], f"{cause}; {_GIVE_SIZE}, or say --values counts")
        doubt = "sum to about 100 and are read as counts (--values counts); if they are percentages, "
        remedy = _GIVE_SIZE if np.isnan(size).all() else "say --values percent"
        _note(entries, near & ~percent & ~refused & ~agrees, doubt + remedy)
    for survey in np.flatnonzero(percent & ~(near & (size >= 1) & (size <= MAX_WOMEN))):
        if not near[survey]:
            cause = f"the percentages sum to {total[survey]:.4g}, not 100; for counts, say --values counts"
        elif np.isnan(size[survey]):
            cause = f"these are percentages, and there is no sample size; {_GIVE_SIZE}"
        else:
            cause = f"the sample size must be from 1 to {MAX_WOMEN:,.0f}, not {size[survey]:g}"
        faults.add(survey, entries.first_row[survey], cause)
    percent &= faults.good()
    _note(entries, percent & ~exact, "miss 100 percent by more than rounding explains, and are rescaled")
    if options.sample_size and not percent.any():
        warn(f"{faults.body.origin}: it holds counts, so --sample-size is not used")
    spent = _check_totals(entries, total, rounding, faults.good() & ~percent)
    if percent.any():
        spent += [name for name, _ in entries.sizes if name == source or labels.meaning(name) == labels.TOTAL]
    return Scale(np.divide(size, total, out=np.ones(many), where=percent), spent)


def _rounding(entries: Entries) -> Float[np.ndarray, " survey"]:
    """The most by which rounding to the printed digits can have moved each survey's sum."""
    many = len(entries.names)
    unit = np.full(many, 1e-4)
    for digits in (3, 2, 1, 0):
        error = np.abs(entries.value - entries.value.round(digits))
        unit[np.bincount(entries.survey, error, many) < 1e-7] = 10.0**-digits
    return unit / 2 * np.bincount(entries.survey, minlength=many)


def _sample_size(entries: Entries, options: TableOptions, whole: np.ndarray) -> tuple[np.ndarray, str | None]:
    """The likeliest stated size. A total of 100 is that of the percentages, and is no sample size."""
    given = np.full(len(whole), options.sample_size or np.nan)
    for name, stated in entries.sizes:
        known = ~np.isnan(stated)
        is_total = labels.meaning(name) == labels.TOTAL and "n" not in options.columns
        if known.any() and not (is_total and np.allclose(stated[known], whole[known], rtol=NEAR)):
            if options.sample_size and known.all():
                warn(f"{entries.faults.body.origin}: {name} gives the sizes, so --sample-size is not used")
            return np.where(known, stated, given), name
    return given, None


def _check_totals(entries: Entries, total: np.ndarray, rounding: np.ndarray, counts: Mask) -> list[str]:
    """Warn of a total that is not the sum of the counts, and give the columns that merely repeat the sum."""
    spent = []
    for name, stated in entries.sizes:
        slack = np.where(stated % 1 == 0, 0.5, 0) + np.maximum(rounding * (total % 1 > 0), 1e-3 * total)
        differs = (
            counts & (np.abs(stated - total) > slack) & (np.abs(stated - total + entries.unknown) > slack)
        )
        # Weighted counts rightly differ from the sample size that `tabulate` sets beside them.
        if labels.fold(name) == "sample size" or np.isnan(stated).all():
            continue
        if differs.any():
            survey = differs.argmax()
            cause = f"do not sum to what {name!r} says ({total[survey]:g} against {stated[survey]:g})"
            _note(entries, differs, f"{cause}; the counts are used as they stand")
        if not differs.any() or labels.meaning(name) == labels.TOTAL:
            spent.append(name)
    return spent


def _note(entries: Entries, which: Mask, text: str) -> None:
    if which.any():
        names = listed([repr(entries.names[survey]) for survey in np.flatnonzero(which)], most=4)
        warn(f"{entries.faults.body.place(entries.first_row[which.argmax()])}: the numbers of {names} {text}")
