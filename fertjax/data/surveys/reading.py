"""Read many survey files: in parallel, through the cache, and naming every one that is bad."""

import signal
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fertjax.data.histories import BirthHistories
from fertjax.data.locate import Found
from fertjax.data.survey_options import SurveyOptions
from fertjax.data.surveys.extracts import Extract
from fertjax.data.surveys.naming import named, repeats
from fertjax.data.surveys.programmes import CompanionError, read_file, read_sheet
from fertjax.data.surveys.sheet import frame_sheet
from fertjax.data.surveys.variables import Request
from fertjax.runtime.errors import InputError, warn

SurveyInput = Found | pd.DataFrame | BirthHistories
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
    files = _read_files(list(dict.fromkeys(item.path for item in inputs if isinstance(item, Found))), request)
    homes = {path.parent for path, outcome in files.items() if _has_companions(outcome)}
    surveys: list[BirthHistories] = []
    faults = []
    for item in inputs:
        outcome = files.pop(item.path, []) if isinstance(item, Found) else _read_loaded(item, request)
        if not isinstance(outcome, InputError):
            surveys += outcome
        elif not (
            isinstance(outcome, CompanionError) and isinstance(item, Found) and item.path.parent in homes
        ):
            faults.append(str(outcome))
    for part, whole in repeats(surveys):
        surveys.remove(part)
        if part.mothers_only and not whole.mothers_only:
            warn(f"{part.origin}: this births file is not used, since {whole.origin} has the same births")
        else:
            faults.append(f"{part.origin}: its women are also in {whole.origin}; leave one of the two out")
    surveys = named(surveys)
    for survey in surveys:
        _tell(survey)
    return surveys, faults


def _has_companions(outcome: Outcome) -> bool:
    return not isinstance(outcome, InputError) and outcome[0].programme in ("mics", "nsfg")


def _tell(survey: BirthHistories) -> None:
    notes = list(survey.notes)
    if left_out := sum(map(len, survey.left_out.values())):
        reasons = "; ".join(f"{len(ages):,} {reason}" for reason, ages in survey.left_out.items())
        notes.insert(0, f"{left_out:,} of {left_out + len(survey):,} women are left out: {reasons}")
    for note in notes:
        warn(f"{survey.origin} ({survey.survey}): {note}")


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
    tasks = [(path, request, extracts[path]) for path in unread]
    results = _in_parallel(tasks, jobs, request) if jobs > 1 else [_read_and_keep(*task) for task in tasks]
    return outcomes | dict(zip(unread, results, strict=True))


def _read_and_keep(path: Path, request: Request, extract: Extract) -> Outcome:
    try:
        reading = read_file(path, request)
    except InputError as error:
        # Without its traceback, which would keep the file's columns in memory.
        return type(error)(str(error))
    extract.save(*reading)
    return reading.surveys


def _in_parallel(tasks: list[tuple[Path, Request, Extract]], jobs: int, request: Request) -> list[Outcome]:
    # loky starts fresh interpreters, which is safe once JAX runs threads, and does not run the script again.
    import loky

    workers = jobs if request.options.jobs else min(jobs, loky.cpu_count())
    pool = loky.ProcessPoolExecutor(workers, initializer=_leave_interrupts_to_parent)
    try:
        return [future.result() for future in [pool.submit(_read_and_keep, *task) for task in tasks]]
    except loky.BrokenProcessPool as error:
        raise InputError(
            "a process that was reading survey files died, most likely for lack of memory; "
            "--jobs 1 reads one file at a time"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
