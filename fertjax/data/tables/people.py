"""Find the columns of a table that say who its people are: their sex, age, weight and identifier."""

import numpy as np

from fertjax.data import checks, roles
from fertjax.data.selection import where_flag
from fertjax.data.tables import labels
from fertjax.data.tables.classes import classes_of
from fertjax.data.tables.grid import BLANK
from fertjax.data.tables.keys import combine, given_keys, survey_flag
from fertjax.data.tables.options import TableOptions, columns_flag
from fertjax.data.tables.table import Table
from fertjax.runtime.errors import InputError, listed, warn

YOUNGEST_COMPLETED = 40
MOST_SEXES, MOST_AGES = 6, 130


def _free_columns(table: Table, options: TableOptions) -> list[int]:
    return [k for k in table.unassigned(options) if table.names[k] and k not in table.classes]


def _where(name: str, values: list[str]) -> str:
    return where_flag(f"{name}={','.join(values)}")


def without_men(table: Table, options: TableOptions, per_woman: bool) -> Table:
    """Leave the men out of a table of people. Histograms of men stay, unless the user names the column."""
    is_given = "sex" in options.columns
    chosen = {table.column(name, "--where") for name in options.filtered_columns() if name in table.names}
    places = table.given("sex", options) if is_given else _free_columns(table, options)
    for place in (k for k in places if is_given or k not in chosen):
        name, values = table.names[place], table.distinct_labels(place, MOST_SEXES)
        is_named = is_given or roles.names_sex(name)
        found = roles.sexes(name, values, is_named) if values else None
        origin, remedy = table.body.origin, f"{columns_flag('sex', 'none')} counts everyone"
        if found is None:
            doubt = f"{origin}: {name} does not say which of {listed(values) or 'its values'} are the women"
            if is_given:
                raise InputError(f"{doubt}; choose them with {_where(name, ['VALUE'])} instead")
            if is_named and len(values) > 1:
                warn(f"{doubt}, so all are counted; {_where(name, ['VALUE'])} keeps some")
            continue
        if roles.MAN not in found:
            continue
        women = [value for value, sex in zip(values, found, strict=True) if sex == roles.WOMAN]
        # Words for the sexes under another name may be a child's, or a household head's.
        if not is_given and not (per_woman and women and not roles.names_anothers_sex(name)):
            if not roles.names_anothers_sex(name):
                keeps = f"; {_where(name, women)} keeps the women" if women else ""
                warn(f"{origin}: by its column {name}, it holds men{keeps}")
            continue
        if not women:
            raise InputError(f"{origin}: by its column {name}, it holds only men; {remedy}")
        keep = np.isin(table.body.each(table.body.codes[:, place], str, object), women)
        warn(
            f"{origin}: {(~keep).sum():,} rows whose {name} is not {listed(women)} are left out as men; "
            f"{remedy}"
        )
        return table.take(keep)
    return table


def weight_column(table: Table, options: TableOptions) -> int | None:
    """The column of weights in a table of women. Any other that could be one is named."""
    if "weight" in options.columns:
        return next(iter(table.given("weight", options)), None)
    assert table.parity is not None
    free = [k for k in _free_columns(table, options) if k not in given_keys(table, options)]
    numbers = {
        k: values
        for k in free
        if (np.nan_to_num(values := table.rough_numbers(k, options.decimal)) > 0).mean() > 0.5
    }
    named = [k for k in numbers if roles.names_weight(table.names[k])]
    # A household's weight comes after a person's.
    named.sort(key=lambda k: table.names[k].lower().startswith("h"))
    if found := list(dict.fromkeys([*table.candidates("weight", options), *named])):
        for other in found[1:2]:
            warn(
                f"{table.body.origin}: {columns_flag('weight', table.names[other])} would use its other "
                "weight"
            )
        return found[0]
    parity = classes_of(table, table.parity).low
    for place, values in numbers.items():
        name = table.names[place]
        if roles.could_be_weight(name, values) and roles.would_matter(values, parity):
            warn(
                f"{table.body.origin}: the column {name!r} could be a weight, and is not used; say which "
                f"with {columns_flag('weight', name)} or {columns_flag('weight', 'none')}"
            )
    return None


def warn_of_young_women(table: Table, options: TableOptions, per_woman: bool, used: list[int]) -> None:
    """The model is one of completed fertility, and a table may hold every age. `used` columns are no ages."""
    is_given = "age" in options.columns
    for place in table.given("age", options) if is_given else _free_columns(table, options):
        name, cells = table.names[place], table.distinct_labels(place, MOST_AGES)
        is_sure = is_given or roles.names_age(name) or roles.are_age_groups(cells)
        if not is_sure and (not per_woman or place in used or not _could_be_age(table, place)):
            continue
        ages = table.body.each(table.body.codes[:, place], roles.youngest_age, float)
        if not (ages < YOUNGEST_COMPLETED).any():
            continue
        older = [cell for cell in cells if 45 <= roles.youngest_age(cell) < 50]
        older = older or [cell for cell in cells if roles.youngest_age(cell) >= YOUNGEST_COMPLETED]
        if all(map(str.isdecimal, older)) and ((ages >= 45) & (ages < 50)).any():
            older = ["45-49"]
        remedy = f"; {_where(name, older)} keeps the older ones" if older else ""
        doubt = "" if is_sure else f"if {name} is her age, "
        overrule = "" if is_sure else f", and {columns_flag('age', 'none')} says that it is none"
        warn(
            f"{table.body.origin}: {doubt}it includes women aged {np.nanmin(ages):.0f}, whose families are "
            "not "
            f"complete{remedy}{overrule}"
        )


def _could_be_age(table: Table, place: int) -> bool:
    """Whether a column has the range of ages, and the young have fewer children."""
    assert table.parity is not None
    values, parity = table.rough_numbers(place), classes_of(table, table.parity).low
    if not roles.could_be_age(values) or roles.names_identifier(table.names[place]):
        return False
    young, old = (parity[(parity >= 0) & side] for side in (values < 30, values >= YOUNGEST_COMPLETED))
    return bool(len(young) and len(old) and young.mean() < old.mean())


def each_woman_once(table: Table, options: TableOptions) -> Table:
    """The table without the further rows of a woman whose identifier repeats."""
    assert table.parity is not None
    free, body = _free_columns(table, options), table.body
    place = next((k for k in free if roles.names_identifier(table.names[k])), None)
    if place is None or (body.codes[:, place] == BLANK).any():
        return table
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
        return table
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
    split = f"{survey_flag(table, [*keys, parting[0]])} parts its surveys, and " if parting else ""
    warn(f"{start}, with other answers, and all are counted together; {split}{overrule}")
    return table
