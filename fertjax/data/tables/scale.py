"""Decide whether a survey's numbers are counts or percentages, and how many women they stand for."""

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data.histograms import MAX_WOMEN
from fertjax.data.tables import labels
from fertjax.data.tables.entries import Entries
from fertjax.data.tables.options import TableOptions
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import warn

NEAR = 0.05
"""Percentages may miss 100 by this fraction, with a warning."""

Mask = Bool[np.ndarray, " survey"]
_GIVE_SIZE = "give the number of women in a column n, or with --sample-size N"


def scale_of(entries: Entries, options: TableOptions) -> tuple[Float[np.ndarray, " survey"], list[str]]:
    """Return each survey's multiplier, and the columns of sizes or totals that need not be carried.

    Percentages are scaled to their sample size. What may be percentages brings a warning or a refusal.
    """
    faults = entries.faults
    n_surveys = len(entries.names)
    total = np.bincount(entries.survey, entries.value, n_surveys) + entries.unknown
    for survey in np.flatnonzero(total - entries.unknown <= 0):
        faults.add(survey, entries.first_row[survey], "it is empty: there are no women of known parity")
    good = faults.good()
    if entries.per_woman or not good.any():
        return np.ones(n_surveys), []
    whole = np.where(total < 10, 1.0, 100.0)
    rounding = _rounding(entries)
    fractional = np.bincount(entries.survey, entries.value % 1, n_surveys) > 0
    near = good & (np.abs(total - whole) <= NEAR * whole) & (fractional | (whole > 1))
    exact = near & (np.abs(total - whole) <= rounding)
    size, source = _sample_size(entries, options, whole)
    if options.values or entries.percent:
        percent = good & (options.values != "counts")
    else:
        agrees = np.abs(size - total) <= np.minimum(rounding, 0.5)
        mostly_percent = exact.sum() > good.sum() / 2
        percent = (near if mostly_percent else exact) & ~np.isnan(size) & ~agrees
        guess = "are read as percentages of their sample size; --values counts overrules that"
        _warn_of(entries, percent, guess)
        unsized = near & np.isnan(size)
        refused = unsized & ((whole == 1) | (mostly_percent & fractional))
        for survey in np.flatnonzero(refused):
            cause = f"the numbers sum to {total[survey]:.4g}, so they look like percentages or shares"
            faults.add(survey, entries.first_row[survey], f"{cause}; {_GIVE_SIZE}, or say --values counts")
        largest = np.zeros(n_surveys)
        np.maximum.at(largest, entries.survey, entries.value)
        for survey in np.flatnonzero(good & ~near & fractional & (largest <= 1) & (total > 1)):
            cause = (
                "no number is over 1, so they look like ratios; `fertjax cohort` takes those under the names"
            )
            faults.add(survey, entries.first_row[survey], f"{cause} ppr0, ppr1 ...; or say --values counts")
        doubt = "sum to about 100 and are read as counts (--values counts); if they are percentages, "
        remedy = _GIVE_SIZE if np.isnan(size).all() else "say --values percent"
        _warn_of(entries, near & ~percent & ~refused & ~agrees, doubt + remedy)
    for survey in np.flatnonzero(percent & ~(near & (size >= 1) & (size <= MAX_WOMEN))):
        if not near[survey]:
            cause = f"the percentages sum to {total[survey]:.4g}, not 100; for counts, say --values counts"
        elif np.isnan(size[survey]):
            cause = f"these are percentages, and there is no sample size; {_GIVE_SIZE}"
        else:
            cause = f"the sample size must be from 1 to {MAX_WOMEN:,.0f}, not {size[survey]:g}"
        faults.add(survey, entries.first_row[survey], cause)
    percent &= faults.good()
    _warn_of(entries, percent & ~exact, "miss 100 percent by more than rounding explains, and are rescaled")
    if options.sample_size and not percent.any():
        warn(f"{faults.body.origin}: it holds counts, so --sample-size is not used")
    consumed = _check_totals(entries, total, rounding, faults.good() & ~percent)
    if percent.any():
        consumed += [name for name, _ in entries.sizes if name == source or labels.is_total(name)]
    return np.divide(size, total, out=np.ones(n_surveys), where=percent), consumed


def _rounding(entries: Entries) -> Float[np.ndarray, " survey"]:
    """The most by which rounding to the printed digits can have moved each survey's sum."""
    n_surveys = len(entries.names)
    unit = np.full(n_surveys, 1e-4)
    for digits in (3, 2, 1, 0):
        error = np.abs(entries.value - entries.value.round(digits))
        unit[np.bincount(entries.survey, error, n_surveys) < 1e-7] = 10.0**-digits
    return unit / 2 * np.bincount(entries.survey, minlength=n_surveys)


def _sample_size(entries: Entries, options: TableOptions, whole: np.ndarray) -> tuple[np.ndarray, str | None]:
    """The likeliest stated size. A total of 100 is that of the percentages, and is no sample size."""
    given = np.full(len(whole), options.sample_size or np.nan)
    for name, stated in entries.sizes:
        known = ~np.isnan(stated)
        is_total = labels.is_total(name) and "n" not in options.columns
        if known.any() and not (is_total and np.allclose(stated[known], whole[known], rtol=NEAR)):
            if options.sample_size and known.all():
                warn(f"{entries.faults.body.origin}: {name} gives the sizes, so --sample-size is not used")
            return np.where(known, stated, given), name
    return given, None


def _check_totals(entries: Entries, total: np.ndarray, rounding: np.ndarray, counts: Mask) -> list[str]:
    """Warn of a total that is not the sum of the counts, and give the columns that merely repeat the sum."""
    consumed = []
    for name, stated in entries.sizes:
        slack = np.where(stated % 1 == 0, 0.5, 0) + np.maximum(rounding * (total % 1 > 0), 1e-3 * total)
        differs = counts & (np.abs(stated - total) > slack)
        differs &= np.abs(stated - total + entries.unknown) > slack
        # Weighted counts rightly differ from the sample size that `tabulate` sets beside them.
        if lowercase_words(name) == "sample size" or np.isnan(stated).all():
            continue
        if differs.any():
            survey = differs.argmax()
            cause = f"do not sum to what {name!r} says ({total[survey]:g} against {stated[survey]:g})"
            _warn_of(entries, differs, f"{cause}; the counts are used as they stand")
        if not differs.any() or labels.is_total(name):
            consumed.append(name)
    return consumed


def _warn_of(entries: Entries, which: Mask, text: str) -> None:
    if which.any():
        location = entries.faults.body.location(entries.first_row[which.argmax()])
        warn(f"{location}: the numbers of {entries.quoted_names(which)} {text}")
