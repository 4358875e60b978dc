"""The line in which a command says what it read."""

from collections.abc import Sequence

from fertjax.data.histograms import CLOSED, Histograms
from fertjax.data.histories import BirthHistories
from fertjax.runtime.errors import inform, listed


def counted(number: float, noun: str, plural: str = "") -> str:
    """Such as "1 survey" or "1,200 women"."""
    return f"{number:,.0f} {noun if round(number) == 1 else plural or noun + 's'}"


def say_what_was_read(
    surveys: Sequence[BirthHistories] = (), tables: Sequence[Histograms] = (), more: Sequence[str] = ()
) -> None:
    """One line for all the inputs. `more` describes those of other kinds."""
    parts = [*([_of_surveys(surveys)] if surveys else []), *([_of_tables(tables)] if tables else []), *more]
    if parts:
        inform("read " + "; and ".join(parts))


def _of_surveys(surveys: Sequence[BirthHistories]) -> str:
    births = sum(len(survey.births.date) for survey in surveys if survey.births is not None)
    highest = max(int(survey.parity.max()) for survey in surveys)
    is_open = any(survey.top == highest for survey in surveys)
    label = " (synthetic)" if any(survey.synthetic for survey in surveys) else ""
    names = list(dict.fromkeys(name for survey in surveys for name in survey.set_aside))
    return (
        f"{counted(len(surveys), 'survey')}{label}, {counted(sum(map(len, surveys)), 'woman', 'women')} of "
        "all ages, "
        f"{counted(births, 'dated birth')}, classes 0 to {highest}{'+' * is_open}; {_set_aside(names)}"
    )


def _of_tables(tables: Sequence[Histograms]) -> str:
    highest = max(table.counts.shape[1] - 1 for table in tables)
    tops = {int(top) for table in tables for top in table.top} - {CLOSED}
    classes = f"classes 0 to {highest}{'+' * (highest in tops)}"
    if lower := sorted(tops - {highest}):
        classes += f", some open at {listed(lower, 4)}"
    label = " (synthetic)" if any(table.synthetic.any() for table in tables) else ""
    women = counted(sum(table.n.sum() for table in tables), "woman", "women")
    names = list(dict.fromkeys(name for table in tables for name in table.set_aside))
    return (
        f"{counted(sum(map(len, tables)), 'survey')} as histograms{label}, {women}, {classes}; "
        f"{_set_aside(names)}"
    )


def _set_aside(names: Sequence[str]) -> str:
    return f"columns set aside: {listed(names)}" if names else "no column set aside"
