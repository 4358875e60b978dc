"""Find the columns of a table that say who its people are: their sex, age, weight and identifier."""

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data import checks, roles, sexes
from fertjax.data.selection import where_flag
from fertjax.data.tables import labels
from fertjax.data.tables.classes import classes_of
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.keys import combine, given_keys, survey_flag
from fertjax.data.tables.options import TableOptions, columns_flag
from fertjax.data.tables.table import Table, places_named
from fertjax.runtime.errors import InputError, listed, warn

YOUNGEST_COMPLETED = 40
MOST_AGES = 130
JUDGED_ROWS = 2000


def _free_columns(table: Table, options: TableOptions) -> list[int]:
    return [k for k in table.unassigned(options) if table.names[k] and k not in table.classes]


def _where(name: str, values: list[str]) -> str:
    return where_flag(f"{name}={','.join(values)}")


def _some_rows(table: Table) -> Table:
    """Enough rows, evenly spaced, to judge a column by."""
    return table.take(np.arange(0, len(table.body), max(len(table.body) // JUDGED_ROWS, 1)))


def _parities(table: Table) -> Float[np.ndarray, " row"]:
    assert table.parity is not None
    low = classes_of(table, table.parity).low
    return np.where(low >= 0, low, np.nan)


def without_men(table: Table, options: TableOptions, counts: int | None, per_woman: bool) -> Table:
    """Leave the men out of a table of people. Histograms of men stay, unless the user names the column."""
    is_given, origin = "sex" in options.columns, table.body.origin
    chosen = {place for name in options.filtered_columns() for place in places_named(table.names, name)}
    free = [k for k in _free_columns(table, options) if k not in chosen and k != counts]
    parity = _parities(table) if per_woman else None
    for place in table.given("sex", options) if is_given else free:
        name, values = table.names[place], table.distinct_labels(place, sexes.MOST_LABELS)
        if not values and not is_given:
            continue
        if not per_woman and not is_given and sexes.sex_named_by(name):
            continue  # It counts them.
        label_of_row = table.places_among(place, values)
        found = (
            sexes.judge([name], values, label_of_row, parity, is_given)
            if values
            else sexes.Sexes([], [], False)
        )
        if found is None:
            continue
        if not found.men:
            doubt = f"{origin}: {name} does not say which of {listed(values) or 'its values'} are the women"
            if is_given:
                raise InputError(f"{doubt}; choose them with {_where(name, ['VALUE'])} instead")
            warn(f"{doubt}, so all are counted; {_where(name, ['VALUE'])} keeps some")
        elif is_given or (per_woman and found.is_certain):
            return _only(table, ~np.isin(label_of_row, [values.index(one) for one in found.men]), name, found)
        else:
            keeps = f"{_where(name, found.women)} keeps the women, and " if found.women else ""
            warn(
                f"{origin}: the rows whose {name} is {listed(found.men)} may be men, and are counted; "
                f"{keeps}{columns_flag('sex', 'none')} says that all belong"
            )
    return table


def _only(table: Table, is_woman: Bool[np.ndarray, " row"], name: str, found: sexes.Sexes) -> Table:
    origin, remedy = table.body.origin, f"{columns_flag('sex', 'none')} counts everyone"
    if not is_woman.any():
        raise InputError(f"{origin}: by its column {name}, it holds only men; {remedy}")
    warn(
        f"{origin}: {(~is_woman).sum():,} rows whose {name} is {listed(found.men)} are left out as "
        f"men; {remedy}"
    )
    return table.take(is_woman)


def weight_column(table: Table, options: TableOptions) -> int | None:
    """The column of weights in a table of women. Any other that could be one is named."""
    if "weight" in options.columns:
        return next(iter(table.given("weight", options)), None)
    sample, keys, origin = _some_rows(table), given_keys(table, options), table.body.origin
    columns = {
        k: sample.rough_numbers(k, options.decimal) for k in _free_columns(table, options) if k not in keys
    }
    numbers = {k: values for k, values in columns.items() if (values > 0).mean() > 0.5}
    parity = _parities(sample)
    named = [k for k in numbers if roles.names_weight(table.names[k])]
    # A household's weight comes after a person's.
    named.sort(key=lambda k: table.names[k].lower().startswith("h"))
    usable = [
        k
        for k in named
        if not np.isnan(numbers[k][parity >= 0]).any()
        and not roles.could_be_kilograms(table.names[k], numbers[k])
    ]
    if found := list(dict.fromkeys([*table.candidates("weight", options), *usable])):
        if len(found) > 1:
            warn(f"{origin}: {columns_flag('weight', table.names[found[1]])} would use its other weight")
        return found[0]
    for place, values in numbers.items():
        name, is_named = table.names[place], place in named
        if (is_named or roles.could_be_weight(name, values)) and roles.would_matter(values, parity, is_named):
            warn(
                f"{origin}: the column {name!r} could be a weight, and is not used; say which "
                f"with {columns_flag('weight', name)} or {columns_flag('weight', 'none')}"
            )
    return None


def warn_of_young_women(table: Table, options: TableOptions, per_woman: bool, used: list[int]) -> None:
    """The model is one of completed fertility, and a table may hold every age. `used` columns are no ages."""
    free = [] if "age" in options.columns else _free_columns(table, options)
    named = table.given("age", options) or [k for k in free if roles.names_age(table.names[k])]
    for place in named:
        _warn_of_ages(table, place, is_named=True, per_woman=per_woman)
    for place in () if named else (k for k in free if not roles.names_an_event(table.names[k])):
        is_grouped = roles.are_age_groups(table.distinct_labels(place, MOST_AGES))
        if is_grouped or (per_woman and place not in used and _could_be_age(_some_rows(table), place)):
            _warn_of_ages(table, place, is_named=False, per_woman=per_woman)


def _warn_of_ages(table: Table, place: int, is_named: bool, per_woman: bool) -> None:
    name, cells, origin = table.names[place], table.distinct_labels(place, MOST_AGES), table.body.origin
    ages = table.body.each(table.body.codes[:, place], roles.youngest_age, float)
    if per_woman and len(cells) > 1 and np.isnan(ages).all():
        warn(
            f"{origin}: {name} gives no years of age ({listed(cells)}), so women of every age are counted; "
            f"{_where(name, ['VALUE'])} keeps those whose families are complete"
        )
    if not (ages < YOUNGEST_COMPLETED).any():
        return
    older = [cell for cell in cells if 45 <= roles.youngest_age(cell) < 50]
    older = older or [cell for cell in cells if roles.youngest_age(cell) >= YOUNGEST_COMPLETED]
    if all(map(str.isdecimal, older)) and ((ages >= 45) & (ages < 50)).any():
        older = ["45-49"]
    message = f"it includes women aged {np.nanmin(ages):.0f}, whose families are not complete"
    if older:
        message += f"; {_where(name, older)} keeps the older ones"
    if not is_named:
        message = f"if {name} is her age, {message}; {columns_flag('age', 'none')} says that it is not"
    warn(f"{origin}: {message}")


def _could_be_age(table: Table, place: int) -> bool:
    """Whether a column has the range of ages, and the young have fewer children."""
    values, parity = table.rough_numbers(place), _parities(table)
    if not roles.could_be_age(values) or roles.names_identifier(table.names[place]):
        return False
    young, old = (parity[(parity >= 0) & side] for side in (values < 30, values >= YOUNGEST_COMPLETED))
    return bool(len(young) and len(old) and young.mean() < old.mean())


def _without_runs_of_births(table: Table) -> Table:
    is_repeat = checks.repeats_by_parity(_parities(table))
    if is_repeat is None:
        return table
    warn(f"{table.body.origin}: {checks.ROWS_OF_BIRTHS}")
    return table.take(~is_repeat)


def each_woman_once(table: Table, options: TableOptions) -> Table:
    """The table without the further rows of a woman whose identifier repeats."""
    assert table.parity is not None
    free, body = _free_columns(table, options), table.body
    place = next((k for k in free if roles.names_identifier(table.names[k])), None)
    if place is None or (body.codes[:, place] == BLANK).any():
        return _without_runs_of_births(table)
    keys = given_keys(table, options)
    identifier = np.zeros(len(body), np.int64)
    for key in (*keys, place):
        identifier = combine(identifier, body.codes[:, key])
    answers = [
        body.codes[:, k]
        for k in free
        if roles.names_age(table.names[k]) or labels.names_a_time(table.names[k])
    ]
    repeats = checks.find_repeats(identifier, classes_of(table, table.parity).low, answers)
    if repeats is None:
        return _without_runs_of_births(table)
    name, count = table.names[place], repeats.is_repeat.sum()
    start = (
        f"{body.location(int(repeats.is_repeat.argmax()))}: {count:,} rows repeat the {name} of an earlier "
        "row"
    )
    overrule = f"{columns_flag('covariate', name)} says that each row is another woman"
    if repeats.kind in (checks.Repetition.BIRTHS, checks.Repetition.COPIES):
        cause = "a row for each birth" if repeats.kind == checks.Repetition.BIRTHS else "some women twice"
        warn(f"{start}, as in a table with {cause}, so each woman is counted once; {overrule}")
        return table.take(~repeats.is_repeat)
    parting = [
        k
        for k in free
        if table.distinct_labels(k, 50) and combine(identifier, body.codes[:, k]).max() + 1 == len(body)
    ]
    split = f"{survey_flag(table, [*keys, parting[0]])} separates its surveys, and " if parting else ""
    warn(f"{start}, with other answers, and all are counted together; {split}{overrule}")
    return table
