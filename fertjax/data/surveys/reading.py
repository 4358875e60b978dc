"""Read many survey files: in parallel, through the cache, and naming every one that is bad."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

import pandas as pd

from fertjax.data.histories import BirthHistories
from fertjax.data.locate import DATA_SUFFIXES, InputFile, sibling_folders, suffix_of
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.surveys.draft import CompanionError
from fertjax.data.surveys.extracts import Extract
from fertjax.data.surveys.files import read_file, read_sheet
from fertjax.data.surveys.naming import duplicated_surveys, with_names
from fertjax.data.surveys.programmes import READERS
from fertjax.data.surveys.sheet import frame_sheet
from fertjax.data.surveys.variables import Request
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.processes import WorkerDiedError, most_processes, process_pool
from fertjax.runtime.progress import with_progress
from fertjax.runtime.scratch import scratch_folder

SurveyInput = InputFile | pd.DataFrame | BirthHistories
Outcome = list[BirthHistories] | InputError

PARALLEL_FROM_BYTES = 30e6
"""Less than this is read sooner than other processes can start."""
MOST_JOBS = 8


def read_surveys(
    inputs: Sequence[SurveyInput], options: SurveyOptions, columns: Sequence[str] = (), gaps: bool = False
) -> tuple[list[BirthHistories], list[str]]:
    """The surveys, in the order given, and a message for each input that is bad.

    `columns` are the files' own columns to keep as traits, and `gaps` asks for reported birth intervals.
    """
    request = Request(options, tuple(sorted(set(columns))), gaps)
    paths = dict.fromkeys(item.path for item in inputs if isinstance(item, InputFile))
    files = _read_files(list(paths), request)
    survey_folders = {path.parent for path, outcome in files.items() if _may_have_companions(outcome)}
    read = [outcome[0] for outcome in files.values() if not isinstance(outcome, InputError)]
    joined = {source.name for survey in read if _is_in_modules(survey) for source in survey.sources[1:]}
    surveys: list[BirthHistories] = []
    faults = []
    for item in inputs:
        outcome = files.pop(item.path, []) if isinstance(item, InputFile) else _read_loaded(item, request)
        is_beside_survey = isinstance(item, InputFile) and bool(
            survey_folders & {item.path.parent, *sibling_folders(item.path)}
        )
        if isinstance(item, InputFile) and str(item.path) in joined:
            continue
        if not isinstance(outcome, InputError):
            surveys += outcome
        elif not (isinstance(outcome, CompanionError) and is_beside_survey):
            faults.append(str(outcome))
    for part, whole in duplicated_surveys(surveys):
        surveys.remove(part)
        if part.mothers_only and not whole.mothers_only:
            warn(f"{part.origin}: this births file is not used, since {whole.origin} has the same births")
        else:
            faults.append(f"{part.origin}: its women are also in {whole.origin}; leave one of the two out")
    surveys = with_names(surveys)
    for survey in surveys:
        _warn_of_notes(survey)
    return surveys, faults


def _may_have_companions(outcome: Outcome) -> bool:
    """If the women's file is at fault, its companions need no message of their own."""
    if isinstance(outcome, InputError):
        return not isinstance(outcome, CompanionError)
    return READERS[outcome[0].programme].has_companions or _is_in_modules(outcome[0])


def _is_in_modules(survey: BirthHistories) -> bool:
    return (
        survey.programme == "dhs" and sum(suffix_of(one.name) in DATA_SUFFIXES for one in survey.sources) > 1
    )


def _warn_of_notes(survey: BirthHistories) -> None:
    notes = list(survey.notes)
    if left_out := sum(map(len, survey.left_out.values())):
        reasons = "; ".join(f"{len(ages):,} {reason}" for reason, ages in survey.left_out.items())
        notes.insert(0, f"{left_out:,} of {left_out + len(survey):,} women are left out: {reasons}")
    for note in notes:
        survey.warn(note)


def _read_loaded(item: pd.DataFrame | BirthHistories, request: Request) -> Outcome:
    if isinstance(item, BirthHistories):
        return [item]
    try:
        return [survey for survey, _ in read_sheet(frame_sheet(item), request)]
    except InputError as error:
        return error


def _read_files(paths: list[Path], request: Request) -> dict[Path, Outcome]:
    extracts = {path: Extract(path, request) for path in paths}
    outcomes: dict[Path, Outcome] = {}
    for path, extract in extracts.items():
        if (surveys := extract.load()) is not None:
            outcomes[path] = surveys
    sizes = {path: path.stat().st_size if path.is_file() else 0 for path in paths if path not in outcomes}
    unread = sorted(sizes, key=lambda path: -sizes[path])
    # The largest file is read by one process anyway, so only the others can gain.
    worthwhile = sum(sizes[path] for path in unread[1:]) >= PARALLEL_FROM_BYTES
    jobs = min(len(unread), request.options.jobs or (MOST_JOBS if worthwhile else 1))
    with closing(_readings(unread, request, jobs)) as readings:
        for path, (outcome, used_neighbours) in zip(
            unread, with_progress("read file", readings, len(unread)), strict=True
        ):
            if not isinstance(outcome, InputError):
                extracts[path].save(outcome, used_neighbours)
            outcomes[path] = outcome
    return outcomes


def _readings(paths: list[Path], request: Request, jobs: int) -> Generator[tuple[Outcome, bool], None, None]:
    """What `_read_or_fault` gives for each file, from `jobs` processes."""
    if jobs < 2:
        yield from (_read_or_fault(path, request) for path in paths)
        return
    processes = jobs if request.options.jobs else min(jobs, most_processes())
    try:
        # The workers unpack within this process's folder, which goes even if they are killed.
        with scratch_folder() as scratch, process_pool(processes) as pool:
            # Not `offload`: a file that exhausted a worker's memory must not be read again in this process.
            for wait in [pool.submit(_read_or_fault, path, request, scratch) for path in paths]:
                yield wait()
    except WorkerDiedError as error:
        raise InputError(
            "a process that was reading survey files died, most likely for lack of memory; "
            "--jobs 1 reads one file at a time"
        ) from error


def _read_or_fault(path: Path, request: Request, scratch: Path | None = None) -> tuple[Outcome, bool]:
    try:
        return read_file(path, request, scratch)
    except InputError as error:
        # Without its traceback, which would keep the file's columns in memory.
        return type(error)(str(error)), False
