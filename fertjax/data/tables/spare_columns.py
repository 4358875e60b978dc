"""Account for the numeric columns beside a wide table's classes. A class must never pass for a covariate."""

import re
from dataclasses import replace
from enum import Enum, auto

import numpy as np
from jaxtyping import Float

from fertjax.data import roles
from fertjax.data.histograms import MAX_PARITY, ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.options import TableOptions, columns_flag
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import InputError, listed, warn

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
    _refuse_shifted_header(table, numbers)
    doubtful = []
    for place in (k for k in spare if k not in table.classes and not _is_unknown_parity(table, k)):
        _refuse_garbled_name(table, place)
        if _is_needed_beside_all_classes(table, place, numbers):
            table = _with_unknown_parity(table, place)
        elif _could_be_class(table, place, numbers):
            doubtful.append(place)
    if doubtful:
        _name_doubtful(table, doubtful, numbers)
    return table


def _refuse_shifted_header(table: Table, numbers: dict[int, Values]) -> None:
    """A name that has fallen into two columns moves each class to the right, and a total into the last."""
    places = sorted(table.classes)
    if len(places) < 4 or places[0] - 1 not in numbers:
        return
    last, others = numbers[places[-1]], np.sum([numbers[k] for k in (places[0] - 1, *places[:-1])], axis=0)
    is_total = last.all() and np.allclose(last, others, rtol=1e-3)
    is_mean = (last % 1).any() and last.max() < MAX_PARITY / 2 and not (others % 1).any()
    if is_total or is_mean:
        raise InputError(
            f"{table.heading}: the names do not line up with the rows: {table.names[places[-1]]!r} stands "
            "over a "
            f"{'total' if is_total else 'mean'}; give every column one name, and separate the cells with "
            "commas or tabs"
        )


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
    name, beside = table.names[place], _class_by_place(table, place)
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", name)]
    if beside is None or not numbers or labels.looks_like_date(name) or labels.says_percent(name):
        return None
    # Words before the number are its neighbours' too, or are all that there is: not so in under5_mortality.
    stems = {re.split(r"\d", table.names[k])[0] for k in table.classes}
    if re.split(r"\d", name)[0] not in stems and not re.fullmatch(r"\D+\d+\W*", name):
        return None
    if beside.high is not None:
        return beside if numbers[0] == beside.low else None
    following = "".join(table.names[place + 1 : place + 2])
    if numbers == [beside.low] and re.findall(r"\d+", following)[:1] == [str(beside.low + 1)]:
        return ParityClass(beside.low, beside.low)
    return beside if numbers in ([beside.low], [beside.low - 1]) else None


class Totals(Enum):
    """What a table's own totals, or 100 percent, say of one column's numbers."""

    INCLUDE = auto()
    EXCLUDE = auto()
    ARE_SILENT = auto()


def _totals_on(table: Table, place: int, numbers: dict[int, Values]) -> Totals:
    counted = [k for k in numbers if k in table.classes or _is_unknown_parity(table, k)]
    women = sum(numbers[k] for k in counted if k != place)
    totals = [numbers[k] for k in numbers if k not in counted and k != place]
    for total in (*totals, np.full_like(numbers[place], 100), np.ones_like(numbers[place])):
        without, with_it = (np.abs(women + extra - total).sum() for extra in (0, numbers[place]))
        if min(without, with_it) <= NEAR_TOTAL * total.sum() and total.any():
            return Totals.INCLUDE if with_it < without else Totals.EXCLUDE
    return Totals.ARE_SILENT


def _is_inside(table: Table, place: int) -> bool:
    return min(table.classes) < place < max(table.classes)


def _has_other_fractions(table: Table, place: int, numbers: dict[int, Values]) -> bool:
    """Whether a column has fractions, and the classes have none."""
    return bool((numbers[place] % 1).any()) and not any((numbers[k] % 1).any() for k in table.classes)


def _with_class_if_proven(table: Table, place: int, numbers: dict[int, Values]) -> Table:
    name, totals, beside = (
        table.names[place],
        _totals_on(table, place, numbers),
        _class_by_place(table, place),
    )
    if not name or table.meaning(name) is not None or labels.looks_like_date(name) or beside is None:
        return table
    if totals == Totals.EXCLUDE and numbers[place].any():
        return table
    parity = None if _has_other_fractions(table, place, numbers) else _class_by_name(table, place)
    # After the last class, a total cannot tell "more children" from "not stated".
    if parity is None and beside.high is not None and (totals == Totals.INCLUDE or _is_inside(table, place)):
        parity = beside
    if parity is None:
        return table
    warn(
        f"{table.heading}: by its place, the column {name!r} is read as the class {parity}; "
        f"{columns_flag(str(parity), name)} confirms that, and {columns_flag('covariate', name)} overrules it"
    )
    return replace(table, classes=table.classes | {place: parity})


def _refuse_garbled_name(table: Table, place: int) -> None:
    """Refuse numbers in a class's place whose name is lost, or has been made a date or a duplicate's."""
    name, beside = table.names[place], _class_by_place(table, place)
    if not name and beside and place > min(table.classes):
        raise InputError(f"{table.heading}: column {place + 1} has numbers and no name; give it its parity")
    is_garbled = labels.looks_like_date(name) or re.fullmatch(r"\d\d?\+?\.\d", name)
    if is_garbled and (beside or _is_inside(table, place)):
        raise InputError(f"{table.heading}: {labels.objection(name)}")


def _is_needed_beside_all_classes(table: Table, place: int, numbers: dict[int, Values]) -> bool:
    is_after = place > max(table.classes) and bool(table.names[place]) and not _missing_classes(table)
    return is_after and _totals_on(table, place, numbers) == Totals.INCLUDE


def _with_unknown_parity(table: Table, place: int) -> Table:
    name = table.names[place]
    warn(
        f"{table.heading}: the totals include the column {name!r}, which is read as women of unknown "
        f"parity; {columns_flag('unknown', name)} confirms that"
    )
    return replace(table, meanings={**table.meanings, name.casefold(): labels.UNKNOWN})


def _could_be_class(table: Table, place: int, numbers: dict[int, Values]) -> bool:
    if not table.names[place] or not (_missing_classes(table) or _is_inside(table, place)):
        return False
    totals = _totals_on(table, place, numbers)
    return totals == Totals.INCLUDE or (
        totals == Totals.ARE_SILENT and not _has_another_use(table, place, numbers)
    )


def _name_doubtful(table: Table, places: list[int], numbers: dict[int, Values]) -> None:
    """One message for all, with advice on the likeliest. It is an error if women would surely be lost."""
    sure = [
        place
        for place in places
        if _totals_on(table, place, numbers) == Totals.INCLUDE
        or (_class_by_place(table, place) and _SAYS_MORE.search(table.names[place]))
    ]
    place, names = (sure or places)[0], [table.names[k] for k in places]
    name, parity = (
        table.names[place],
        _class_by_place(table, place) or next(iter(_missing_classes(table)), None),
    )
    choices = [columns_flag(str(parity), name)] if parity else []
    choices.append(columns_flag("unknown", name))
    remedy = f"say which with {', '.join(choices)} or {columns_flag('covariate', '+'.join(names))}"
    if sure:
        raise InputError(
            f"{table.heading}: the column {name!r} seems to hold women, and names no parity; {remedy}"
        )
    warn(
        f"{table.heading}: {listed([repr(one) for one in names], 20)} could hold a parity class, which is "
        f"not counted; {remedy}"
    )


def _has_another_use(table: Table, place: int, numbers: dict[int, Values]) -> bool:
    """Whether a column's values, with its name or its place, show it to be something other than a class."""
    name, values = table.names[place], numbers[place]
    counts = np.array([numbers[k] for k in table.classes])
    women = counts.sum(axis=0)
    lacks_only_an_end = all(one.high is None for one in _missing_classes(table))
    if _has_other_fractions(table, place, numbers):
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
        return labels.names_a_time(name) or (lacks_only_an_end and place < min(table.classes))
    if roles.names_a_covariate(name) and not labels.names_a_time(name):
        return lacks_only_an_end
    is_numbering = len(values) > 2 and (np.diff(values) == 1).all()
    return bool(is_numbering and place < min(table.classes))
