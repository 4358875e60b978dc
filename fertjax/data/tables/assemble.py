"""Check each survey's classes against each other, and pad them into one array."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fertjax.data.histograms import CLOSED, MAX_PARITY, MAX_WOMEN, ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.entries import OPEN, Entries
from fertjax.data.tables.options import TableOptions
from fertjax.runtime.errors import listed, warn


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
        one, other = _class(entries, before[k]), _class(entries, after[k])
        number = entries.faults.body.numbers[entries.row[before[k]]]
        if one == other:
            cause = f"parity {other} is a duplicate of row {number}{entries.duplicate_remedy}"
        else:
            cause = f"the class {other} overlaps the class {one} of row {number}"
        entries.faults.add(entries.survey[after[k]], entries.row[after[k]], cause)


def _class(entries: Entries, entry: int) -> ParityClass:
    return ParityClass(
        int(entries.low[entry]), None if entries.high[entry] == OPEN else int(entries.high[entry])
    )


def pad(entries: Entries, factor: Float[np.ndarray, " survey"], options: TableOptions) -> Padded:
    """Lay the entries out, open the top class that the user asked for, and warn of what looks amiss."""
    many, faults = len(entries.names), entries.faults
    survey, low, high = entries.survey, entries.low.astype(int), entries.high
    last, top = np.zeros(many, int), np.full(many, MAX_PARITY + 1)
    np.maximum.at(last, survey, low)
    top[survey[high == OPEN]] = low[high == OPEN]
    if options.top == "last":
        top = last.copy()
    elif options.top not in (None, "closed"):
        top = np.minimum(top, int(options.top or 0))
    for entry in np.flatnonzero((low < top[survey]) & (high >= top[survey])).tolist():
        faults.add(
            survey[entry],
            entries.row[entry],
            f"--top {options.top} splits the class {_class(entries, entry)}",
        )
    counts, joined = np.zeros((many, MAX_PARITY + 1)), np.zeros((many, MAX_PARITY + 1), bool)
    np.add.at(counts, (survey, np.minimum(low, top[survey])), entries.value * factor[survey])
    grouped = np.flatnonzero((high > low) & (high < top[survey]))
    for step in range(1, int((high - low)[grouped].max(initial=0)) + 1):
        inside = grouped[low[grouped] + step <= high[grouped]]
        joined[survey[inside], low[inside] + step] = True
    for own in np.flatnonzero(counts.sum(axis=1) > MAX_WOMEN):
        faults.add(own, entries.first_row[own], f"it has more women than the limit of {MAX_WOMEN:,.0f}")
    for own in np.flatnonzero((top == 0) & faults.good()):
        faults.add(own, entries.first_row[own], "its only class, 0+, says nothing about parity")
    faults.report()
    top = np.where(top > MAX_PARITY, CLOSED, top)
    padded = Padded(counts, joined, top, _without_totals(entries, counts, faults.good()))
    _warn_of_gaps(entries, padded, factor)
    if options.top is None:
        _warn_of_heaps(entries, padded, last)
    used = ((counts > 0) | joined)[padded.keep].any(axis=0)
    width = 1 + max(np.flatnonzero(used).max(initial=0), top[padded.keep].max())
    return padded._replace(counts=counts[:, :width], joined=joined[:, :width])


def _without_totals(entries: Entries, counts: np.ndarray, good: np.ndarray) -> Bool[np.ndarray, " survey"]:
    """The sum of the other surveys is not one more survey."""
    named = [k for k, name in enumerate(entries.names) if _is_total(name) and good[k]]
    keep = good.copy()
    keep[named] = False
    if not keep.any():
        return good
    others = counts[keep].sum(axis=0)
    for k in named:
        if np.allclose(counts[k], others, rtol=1e-3, atol=0.5):
            continue
        if labels.fold(entries.names[k]).startswith("all"):
            keep[k] = True
        else:
            place = entries.faults.body.place(entries.first_row[k])
            warn(f"{place}: {entries.names[k]!r} is left out as a totals row; rename it to have it read")
    return keep


def _is_total(name: str) -> bool:
    return (
        name[:3].lower() in ("tot", "sum", "all", "gra", "ens", "ges")
        and labels.meaning(name) == labels.TOTAL
    )


def _names(entries: Entries, which: np.ndarray) -> str:
    return listed([repr(entries.names[survey]) for survey in np.flatnonzero(which)], most=4)


def _warn_of_gaps(entries: Entries, padded: Padded, factor: np.ndarray) -> None:
    origin, n = entries.faults.body.origin, padded.counts.sum(axis=1)
    unknown = entries.unknown * factor * padded.keep
    if unknown.any():
        share = np.divide(unknown, n + unknown, out=np.zeros(len(n)), where=unknown > 0)
        warn(
            f"{origin}: {unknown.sum():,.0f} women of unknown parity are left out of "
            f"{_names(entries, unknown)} ({'up to ' if (share > 0).sum() > 1 else ''}{share.max():.1%})"
        )
    lacking = padded.keep.copy()
    lacking[entries.survey[entries.low == 0]] = False
    if lacking.any():
        warn(f"{origin}: parity 0 is not listed for {_names(entries, lacking)}, so none is childless")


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
            f"{entries.faults.body.origin}: the last parity looks heaped in {_names(entries, heaped)} "
            f"({end[k]:,.0f} women at {last[k]}, {before[k]:,.0f} at {last[k] - 1}); if it means 'or more', "
            f"give --top {flag}, and if not, --top closed"
        )
