"""The one door for every kind of input: tables, survey files, zips, folders, patterns and examples.

The survey readers are imported only when an input needs them.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from fertjax.data.histograms import Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.locate import Found, find_files, is_histograms, is_result, is_survey, names_a_survey
from fertjax.data.survey_options import SurveyOptions, TabulationOptions, as_list, option_names, sort_options
from fertjax.runtime.errors import InputError, listed, warn

Input = str | os.PathLike[str] | pd.DataFrame | Histograms | BirthHistories
Inputs = Input | Iterable[Input]
_Item = Found | str | pd.DataFrame | Histograms | BirthHistories


def read_histograms(inputs: Inputs, **options: Any) -> Histograms:
    """Read histogram tables and tabulate survey files. The surveys stand where the first of them was given.

    `options` are the fields of `SurveyOptions`, `TabulationOptions` and `TableOptions`.
    """
    return read_with_histories(inputs, **options)[0]


def read_with_histories(inputs: Inputs, **options: Any) -> tuple[Histograms, list[BirthHistories]]:
    """As `read_histograms`, with the records of the survey files that were read."""
    own = {name for kind in (SurveyOptions, TabulationOptions) for name in option_names(kind)}
    reading, tabulation = sort_options(
        {k: v for k, v in options.items() if k in own}, SurveyOptions, TabulationOptions
    )
    if options.keys() - own:
        _table_options(options)
    items, faults = _expand(inputs)
    items = _without(items, lambda path: is_result(path) and not is_histograms(path))
    holds_women = [_holds_women(item, reading) for item in items]
    surveys = list(compress(items, holds_women))
    parts: list[Histograms] = []
    records: list[BirthHistories] = []
    for place, item in enumerate(items):
        if isinstance(item, Histograms):
            parts.append(item)
        elif not holds_women[place]:
            try:
                parts.append(_read_table(item, options))
            except InputError as error:
                faults.append(str(error))
        elif place == holds_women.index(True):
            tabulated, records, failed = _tabulated(surveys, reading, tabulation)
            parts += tabulated
            faults += failed
    settle(faults, any_good=bool(parts), skip_bad=reading.skip_bad)
    idle = [f"--{name}" for name in ("ages", "by", "weights", "children", "women") if options.get(name)]
    if idle and len(surveys) < len(items):
        warn(f"{listed(idle)}: histogram tables are taken as they stand; only survey files are tabulated")
    return parts[0] if len(parts) == 1 else Histograms.concatenate(parts), records


def _table_options(options: Mapping[str, Any]) -> Any:
    from fertjax.data.tables import TableOptions

    return sort_options(options, TableOptions, SurveyOptions, TabulationOptions)[0]


def _read_table(item: Any, options: Mapping[str, Any]) -> Histograms:
    from fertjax.data.tables import read_tables

    return read_tables([item.path if isinstance(item, Found) else item], _table_options(options))


def tabulate(
    surveys: Inputs,
    *,
    ages: str | Sequence[str] | None = None,
    by: str | Sequence[str] = (),
    where: str | Sequence[str] = (),
    weights: str | None = None,
    children: str = "born",
    women: str = "all",
    paper: bool = False,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Count the women of survey files by parity, as a long histogram table.

    By default the women are aged 45-49 and weighted, and the counts sum to the effective sample size.
    `options` say how the files are read: `source`, `map`, `country`, `calendar`, `member`,
    `max_unpacked`, `skip_bad` and `jobs`.
    """
    (reading,) = sort_options(options, SurveyOptions)
    tabulation = TabulationOptions(ages, by, where, weights, children, women, paper, seed)
    items, faults = _survey_items(surveys)
    parts, _, own = _tabulated(items, reading, tabulation)
    settle([*faults, *own], any_good=bool(parts), skip_bad=reading.skip_bad)
    table = parts[0].to_frame()
    return table.astype({"count": int}) if paper or weights == "none" else table


def read_histories(surveys: Inputs, columns: Sequence[str] = (), **options: Any) -> list[BirthHistories]:
    """A record for each survey. `columns` are the files' own columns to keep, beside the standard traits."""
    (reading,) = sort_options(options, SurveyOptions)
    records, faults = gather_surveys(surveys, reading, as_list(columns))
    settle(faults, any_good=bool(records), skip_bad=reading.skip_bad)
    return records


def gather_surveys(
    inputs: Inputs, options: SurveyOptions, columns: Sequence[str] = (), gaps: bool = False
) -> tuple[list[BirthHistories], list[str]]:
    """The good surveys and the faults of the others, for a caller that may add faults before it settles."""
    from fertjax.data.surveys.reading import read_surveys

    items, faults = _survey_items(inputs)
    records, own = read_surveys(items, options, columns, gaps)
    return records, [*faults, *own]


def sort_inputs(inputs: Inputs, options: SurveyOptions) -> tuple[list[Any], list[Any], list[str]]:
    """The inputs that hold women, the tables, and the faults: for a command that reads each its own way."""

    def is_output(path: Path) -> bool:
        return (is_result(path) and not is_histograms(path)) or (
            (path.parent / "run.json").is_file() and not is_survey(path)
        )

    items, faults = _expand(inputs)
    items = _without(items, is_output)
    holds_women = [_holds_women(item, options) for item in items]
    tables = [item for item, is_women in zip(items, holds_women, strict=True) if not is_women]
    return list(compress(items, holds_women)), tables, faults


def settle(faults: Sequence[str], *, any_good: bool, skip_bad: bool) -> None:
    """Stop and name every bad input, or warn of each if the user wants to carry on and can."""
    if faults and not (skip_bad and any_good):
        heading = f"{len(faults)} inputs cannot be used:\n" if len(faults) > 1 else ""
        remedy = "\n--skip-bad carries on with the others" if any_good else ""
        raise InputError(heading + "\n".join(faults) + remedy)
    for fault in faults:
        warn(f"skipped {fault}")


def _expand(inputs: Inputs) -> tuple[list[_Item], list[str]]:
    is_one = isinstance(inputs, str | bytes | os.PathLike | pd.DataFrame) or not isinstance(inputs, Iterable)
    given: list[Any] = [inputs] if is_one else list(inputs)  # type: ignore[arg-type]
    if not given:
        raise InputError("no input was given")
    items: list[_Item] = []
    faults = []
    for one in given:
        if isinstance(one, pd.DataFrame | Histograms | BirthHistories):
            items.append(one)
        elif not isinstance(one, str | os.PathLike):
            raise InputError(f"an input is a path, a DataFrame or example:NAME, not {type(one).__name__}")
        else:
            try:
                items += (
                    _example(one) if isinstance(one, str) and one.startswith("example:") else find_files(one)
                )
            except InputError as error:
                faults.append(str(error))
    return items, faults


def _example(name: str) -> Sequence[Found | str]:
    """An example's survey files, or else its name, by which the table reader knows it."""
    from fertjax.data.examples import example_path

    return [found for found in find_files(example_path(name)) if is_survey(found.path)] or [name]


def _holds_women(item: _Item, options: SurveyOptions) -> bool:
    if isinstance(item, str | Histograms | BirthHistories):
        return isinstance(item, BirthHistories)
    if options.source:
        return True
    mapped = list(options.map.values())
    return is_survey(item.path, mapped) if isinstance(item, Found) else names_a_survey(item.columns, mapped)


def _survey_items(inputs: Inputs) -> tuple[list[Any], list[str]]:
    """The inputs of a command that needs women. Our own results in a folder of surveys are passed over."""
    items, faults = _expand(inputs)
    if any(isinstance(item, str | Histograms) for item in items):
        raise InputError("histograms have no row for each woman; give survey files")
    return _without(items, is_result), faults


def _without(items: list[_Item], is_unwanted: Callable[[Path], bool]) -> list[_Item]:
    """Pass over such files where they were merely found in a folder, unless there is nothing else."""
    unwanted = [
        item.path for item in items if isinstance(item, Found) and not item.named and is_unwanted(item.path)
    ]
    if not 0 < len(unwanted) < len(items):
        return items
    warn(f"passed over, as they hold results and not data: {listed(unwanted)}")
    return [item for item in items if not (isinstance(item, Found) and item.path in unwanted)]


def _tabulated(
    items: Sequence[Any], reading: SurveyOptions, tabulation: TabulationOptions
) -> tuple[list[Histograms], list[BirthHistories], list[str]]:
    from fertjax.data.selection import Selection
    from fertjax.data.surveys.reading import read_surveys
    from fertjax.data.tabulation import histograms_of

    records, faults = read_surveys(items, reading, Selection.parse(tabulation.where, tabulation.by).columns)
    histograms, own = histograms_of(records, tabulation)
    return [] if histograms is None else [histograms], records, [*faults, *own]
