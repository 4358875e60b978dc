"""Check each survey's classes against each other, and pad them into one array."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.checks import NOBODY_CHILDLESS, lacks_childless
from fertjax.data.histograms import CLOSED, MAX_PARITY, MAX_WOMEN, ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.entries import OPEN, Entries
from fertjax.data.tables.options import TableOptions
from fertjax.data.words import lowercase_words
from fertjax.runtime.errors import warn

_STARTS_OF_TOTALS = ("tot", "sum", "all", "gra", "ens", "ges", "ins")
MOST_NAMED = 20
MEAN_SLACK = 0.04
"""In children, and as a share: what rounded percentages and a rounded mean may differ by."""


class Padded(NamedTuple):
    """The arrays of `Histograms`, for every survey of a table, with those that are to be kept."""

    counts: Float[np.ndarray, "survey parity"]
    joined: Bool[np.ndarray, "survey parity"]
    top: Int[np.ndarray, " survey"]
    keep: Bool[np.ndarray, " survey"]


def refuse_overlaps(entries: Entries) -> None:
    """No woman may fall into two classes of a survey."""
    order = np.lexsort((entries.low, entries.survey))
    before, after = order[:-1], order[1:]
    reach = np.where(entries.high == OPEN, MAX_PARITY, entries.high)
    clash = (entries.survey[before] == entries.survey[after]) & (reach[before] >= entries.low[after])
    before, after = before[clash], after[clash]
    for k in np.unique(entries.survey[after], return_index=True)[1]:
        earlier, later = _class(entries, before[k]), _class(entries, after[k])
        number = entries.faults.body.row_numbers[entries.row[before[k]]]
        if earlier == later:
            cause = f"parity {later} is a duplicate of row {number}{entries.duplicate_remedy}"
        else:
            cause = f"the class {later} overlaps the class {earlier} of row {number}"
        entries.faults.add(entries.survey[after[k]], entries.row[after[k]], cause)


def _class(entries: Entries, entry: int) -> ParityClass:
    high = int(entries.high[entry])
    return ParityClass(int(entries.low[entry]), None if high == OPEN else high)


def pad(entries: Entries, factor: Float[np.ndarray, " survey"], options: TableOptions) -> Padded:
    """Return the entries as arrays, scaled by `factor` and with `--top` applied. Warn of gaps and heaps."""
    faults = entries.faults
    n_surveys = len(entries.names)
    survey, low, high = entries.survey, entries.low.astype(int), entries.high
    last = np.zeros(n_surveys, int)
    np.maximum.at(last, survey, low)
    top = np.full(n_surveys, MAX_PARITY + 1)
    top[survey[high == OPEN]] = low[high == OPEN]
    if options.top == "last":
        top = last.copy()
    elif options.top not in (None, "closed"):
        top = np.minimum(top, int(options.top or 0))
    for entry in np.flatnonzero((low < top[survey]) & (high >= top[survey])).tolist():
        cause = f"--top {options.top} splits the class {_class(entries, entry)}"
        faults.add(survey[entry], entries.row[entry], cause)
    counts, joined = np.zeros((n_surveys, MAX_PARITY + 1)), np.zeros((n_surveys, MAX_PARITY + 1), bool)
    np.add.at(counts, (survey, np.minimum(low, top[survey])), entries.value * factor[survey])
    grouped = np.flatnonzero((high > low) & (high < top[survey]))
    for step in range(1, int((high - low)[grouped].max(initial=0)) + 1):
        inside = grouped[low[grouped] + step <= high[grouped]]
        joined[survey[inside], low[inside] + step] = True
    for k in np.flatnonzero(counts.sum(axis=1) > MAX_WOMEN):
        faults.add(k, entries.first_row[k], f"it has more women than the limit of {MAX_WOMEN:,.0f}")
    for k in np.flatnonzero((top == 0) & faults.good()):
        faults.add(k, entries.first_row[k], "its only class, 0+, says nothing about parity")
    faults.report()
    top = np.where(top > MAX_PARITY, CLOSED, top)
    padded = Padded(counts, joined, top, _without_totals(entries, counts, faults.good()))
    _warn_of_gaps(entries, padded, factor)
    _warn_of_means(entries, padded)
    if options.top is None:
        _warn_of_heaps(entries, padded, last)
    used = ((counts > 0) | joined)[padded.keep].any(axis=0)
    width = 1 + max(np.flatnonzero(used).max(initial=0), top[padded.keep].max())
    return padded._replace(counts=counts[:, :width], joined=joined[:, :width])


def _without_totals(entries: Entries, counts: np.ndarray, good: np.ndarray) -> Bool[np.ndarray, " survey"]:
    """The good surveys, less any that is named as a total and so is no survey."""
    named = [k for k, name in enumerate(entries.names) if _is_total(name) and good[k]]
    keep = good.copy()
    keep[named] = False
    if not keep.any():
        return good
    others = counts[keep].sum(axis=0)
    for k in named:
        if np.allclose(counts[k], others, rtol=1e-3, atol=0.5):
            continue
        if lowercase_words(entries.names[k]).startswith("all"):
            keep[k] = True
        else:
            place = entries.faults.body.location(entries.first_row[k])
            warn(f"{place}: {entries.names[k]!r} is left out as a totals row; rename it to have it read")
    return keep


def _is_total(name: str) -> bool:
    may_be = name[:3].lower() in _STARTS_OF_TOTALS  # Spares parsing most names.
    return may_be and labels.is_total(name)


def _warn_of_gaps(entries: Entries, padded: Padded, factor: np.ndarray) -> None:
    origin = entries.faults.body.origin
    n = padded.counts.sum(axis=1)
    unknown = entries.unknown * factor * padded.keep
    if unknown.any():
        share = np.divide(unknown, n + unknown, out=np.zeros(len(n)), where=unknown > 0)
        warn(
            f"{origin}: {unknown.sum():,.0f} women of unknown parity are left out of "
            f"{entries.quoted_names(unknown)} ({'up to ' if (share > 0).sum() > 1 else ''}{share.max():.1%})"
        )
    lacking = padded.keep.copy()
    lacking[entries.survey[entries.low == 0]] = False
    if lacking.any():
        warn(f"{origin}: parity 0 is not listed for {entries.quoted_names(lacking)}, so none is childless")
    for survey in np.flatnonzero(padded.keep & ~lacking & (padded.counts[:, 0] == 0))[:MOST_NAMED]:
        if lacks_childless(np.arange(MAX_PARITY + 1), women=padded.counts[survey]):
            warn(f"{origin} (survey {entries.names[survey]!r}): {NOBODY_CHILDLESS}")


def _warn_of_means(entries: Entries, padded: Padded) -> None:
    """A table's own mean cannot lie below that of its classes, nor above it unless a class is open."""
    if entries.mean is None:
        return
    women = np.bincount(entries.survey, entries.value, len(entries.names)).clip(min=1e-300)
    highest = np.where(entries.high == OPEN, MAX_PARITY, entries.high)
    least, most = (
        np.bincount(entries.survey, entries.value * k, len(women)) / women for k in (entries.low, highest)
    )
    is_off = (entries.mean < least * (1 - MEAN_SLACK) - MEAN_SLACK) | (
        (entries.mean > most * (1 + MEAN_SLACK) + MEAN_SLACK) & (padded.top == CLOSED)
    )
    if (is_off := is_off & padded.keep).any():
        k = is_off.argmax()
        warn(
            f"{entries.faults.body.location(entries.first_row[k])}: the classes of "
            f"{entries.quoted_names(is_off)} "
            f"do not give the table's own mean ({least[k]:.2f} against {entries.mean[k]:g}); a class may be "
            "missing, misplaced, or open without a mark (--top)"
        )


def _warn_of_heaps(entries: Entries, padded: Padded, last: np.ndarray) -> None:
    """A distribution that really ends does so with a few women, and fewer than at the parity before."""
    surveys = np.arange(len(last))
    end, before = padded.counts[surveys, last], padded.counts[surveys, np.maximum(last - 1, 0)]
    rises = end - before > 2 * np.sqrt(end + before)
    is_large = (end >= 20) & (end > 0.03 * padded.counts.sum(axis=1))
    heaped = padded.keep & (padded.top == CLOSED) & (last >= 4) & (rises | is_large)
    if heaped.any():
        k = heaped.argmax()
        flag = last[k] if np.ptp(last[heaped]) == 0 else "last"
        warn(
            f"{entries.faults.body.origin}: the last parity looks heaped in {entries.quoted_names(heaped)} "
            f"({end[k]:,.0f} women at {last[k]}, {before[k]:,.0f} at {last[k] - 1}); if it means 'or more', "
            f"give --top {flag}, and if not, --top closed"
        )
