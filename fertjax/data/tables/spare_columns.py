"""Account for the numeric columns beside a wide table's classes. A class must never pass for a covariate."""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from fertjax.data import roles
from fertjax.data.histograms import MAX_PARITY, ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.options import TableOptions, columns_flag
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import InputError, warn

Values = Float[np.ndarray, " row"]

JUDGED_ROWS = 200
NEAR_TOTAL = 0.015
_SAYS_MORE = re.compile(r"\b(more|others?|higher|plus|over)\b|\+", re.IGNORECASE)


def with_all_classes(table: Table, options: TableOptions) -> Table:
    """The table with the classes that place, name and totals prove. Other possible ones are named."""
    sample = table.take(np.arange(min(len(table.body), JUDGED_ROWS)))
    numbers = {
        place: np.nan_to_num(values, posinf=0)
        for place in range(len(table.names))
        if _are_counts(values := sample.rough_numbers(place, options.decimal), sample.body.codes[:, place])
        or place in table.classes
    }
    unassigned = set(table.unassigned(options))
    spare = [k for k in numbers if k in unassigned and k not in table.classes]
    # Outwards from the classes, since each class that is found gives its neighbour a place.
    spare.sort(key=lambda place: min(abs(place - other) for other in table.classes))
    for place in spare:
        table = _with_class_if_proven(table, place, numbers)
    for place in spare:
        if place not in table.classes and not _is_unknown_parity(table, place):
            table = _named_if_doubtful(table, place, numbers)
    return table


def _is_unknown_parity(table: Table, place: int) -> bool:
    return bool(table.names[place]) and table.meaning(table.names[place]) == labels.UNKNOWN


def _are_counts(values: Values, codes: np.ndarray) -> bool:
    is_number = ~np.isnan(values)
    return bool(
        is_number.any() and 2 * is_number.sum() >= (codes != BLANK).sum() and (values[is_number] >= 0).all()
    )


def _missing_classes(table: Table) -> list[ParityClass]:
    """The parities that no column covers, the open end last."""
    missing, reach = [], -1
    for low, high in sorted(table.classes.values(), key=lambda one: one.low):
        if low > reach + 1:
            missing.append(ParityClass(reach + 1, low - 1))
        reach = max(reach, MAX_PARITY if high is None else high)
    return [*missing, ParityClass(reach + 1, None)] if reach < MAX_PARITY else missing


def _class_by_place(table: Table, place: int) -> ParityClass | None:
    """The missing class that would continue the series of the columns next to this one."""
    neighbours = [table.classes[k] for k in (place - 1, place + 1) if k in table.classes]
    for missing in _missing_classes(table):
        if any(one.high == missing.low - 1 or one.low - 1 == missing.high for one in neighbours):
            return missing
    return None


def _class_by_name(table: Table, place: int) -> ParityClass | None:
    """The missing class whose number the name holds. An open class may bear the parity below it, as in >7."""
    name, missing = table.names[place], _missing_classes(table)
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", name)]
    beside = _class_by_place(table, place)
    if beside is None or not numbers or labels.looks_like_date(name) or labels.says_percent(name):
        return None
    if beside.high is None:
        following = table.names[place + 1 : place + 2]
        if (
            following
            and re.findall(r"\d+", following[0])[:1] == [str(beside.low + 1)]
            and numbers == [beside.low]
        ):
            return ParityClass(beside.low, beside.low)
        return beside if numbers in ([beside.low], [beside.low - 1]) else None
    return beside if numbers[0] == beside.low and beside in missing else None


def _verdict_of_totals(table: Table, place: int, numbers: dict[int, Values]) -> bool | None:
    """Whether a total, or 100 percent, needs this column's numbers; None if the table has no such check."""
    counted = [k for k in numbers if k in table.classes or _is_unknown_parity(table, k)]
    women = sum(numbers[k] for k in counted if k != place)
    totals = [numbers[k] for k in numbers if k not in counted and k != place]
    for total in (*totals, np.full_like(numbers[place], 100), np.ones_like(numbers[place])):
        without, with_it = (np.abs(women + extra - total).sum() for extra in (0, numbers[place]))
        if min(without, with_it) <= NEAR_TOTAL * total.sum() and total.any():
            return bool(with_it < without)
    return None


def _with_class_if_proven(table: Table, place: int, numbers: dict[int, Values]) -> Table:
    name, parity = table.names[place], _class_by_name(table, place)
    if not name or table.meaning(name) is not None:
        return table
    if parity is None and (parity := _class_by_place(table, place)):
        is_inside = min(table.classes) < place < max(table.classes)
        verdict = _verdict_of_totals(table, place, numbers)
        # After the last class, a total cannot tell "more children" from "not stated".
        is_proven = parity.high is not None and (verdict or (is_inside and verdict is None))
        parity = parity if is_proven and not labels.looks_like_date(name) else None
    if parity is None:
        return table
    warn(
        f"{table.heading}: by its place, the column {name!r} is read as the class {parity}; "
        f"{columns_flag(str(parity), name)} confirms that, and {columns_flag('covariate', name)} overrules it"
    )
    return replace(table, classes=table.classes | {place: parity})


def _named_if_doubtful(table: Table, place: int, numbers: dict[int, Values]) -> Table:
    name, values, missing = table.names[place], numbers[place], _missing_classes(table)
    beside, verdict = _class_by_place(table, place), _verdict_of_totals(table, place, numbers)
    is_inside = min(table.classes) < place < max(table.classes)
    if not name:
        if beside and place > min(table.classes):
            raise InputError(
                f"{table.heading}: column {place + 1} has numbers and no name; give it its parity"
            )
        return table
    if (beside or is_inside) and (labels.looks_like_date(name) or re.fullmatch(r"\d\d?\+?\.\d", name)):
        raise InputError(f"{table.heading}: {labels.objection(name)}")
    if verdict is False or (not verdict and _has_another_use(table, place, numbers)):
        return table
    if not missing and not is_inside:
        if not verdict or place < min(table.classes) or not values.any():
            return table
        warn(
            f"{table.heading}: the totals include the column {name!r}, which is read as women of unknown "
            f"parity; {columns_flag('unknown', name)} confirms that"
        )
        return replace(table, meanings={**table.meanings, name.casefold(): labels.UNKNOWN})
    likeliest = str(beside or missing[0]) if missing else "CLASS"
    remedy = (
        f"say which with {columns_flag(likeliest, name)}, {columns_flag('unknown', name)} or "
        f"{columns_flag('covariate', name)}"
    )
    if verdict or (beside and _SAYS_MORE.search(name)):
        raise InputError(
            f"{table.heading}: the column {name!r} seems to hold women, and names no parity; {remedy}"
        )
    warn(f"{table.heading}: the column {name!r} could be a parity class, and is not counted; {remedy}")
    return table


def _has_another_use(table: Table, place: int, numbers: dict[int, Values]) -> bool:
    """Whether a column's values, with its name or its place, show it to be something other than a class."""
    name, values = table.names[place], numbers[place]
    counts = np.array([numbers[k] for k in table.classes])
    women, is_beside = counts.sum(axis=0), _class_by_place(table, place) is not None
    lacks_only_an_end = all(one.high is None for one in _missing_classes(table))
    if (values % 1).any() and not (counts % 1).any():
        return True
    if np.allclose(values, women, rtol=NEAR_TOTAL) and place > max(table.classes):
        return True
    if labels.rank(name, "n") is not None or labels.says_percent(name):
        return bool(labels.says_percent(name) or (values >= women / 2).all())
    if labels.meaning(name) == labels.STATISTIC:
        return bool((values % 1).any() or lacks_only_an_end)
    if roles.names_age(name) or labels.rank(name, "survey") is not None or roles.names_identifier(name):
        return True
    if roles.are_years(values[values > 0]):
        return labels.names_a_time(name) or (lacks_only_an_end and not is_beside)
    is_numbering = len(values) > 2 and (np.diff(values) == 1).all()
    return bool(is_numbering and place < min(table.classes))
