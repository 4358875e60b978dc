"""Which files in a folder are results, and of which run."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

RUN_FILE, SIMULATION_FILE, REPORT_FILE = "run.json", "simulation.json", "report.html"
FIT_PICTURE_FILE = "fit.svg"
INDEX_FILE = "index.html"
"""Every run but a simulation writes it."""
EARLIER = "earlier-results"
"""The subfolder for what a later run displaces."""
FOLDER_KEYS = ("files", "reads", "earlier_runs", "checksum")
"""The entries of a record that describe its folder, and not the run."""


class Output(NamedTuple):
    """What a command writes, beside its record."""

    always: tuple[str, ...]
    sometimes: tuple[str, ...] = ()
    """Patterns, with the tables that the first release did not write."""
    supersedes: tuple[str, ...] = ()
    """The other commands whose results it makes stale."""
    record: str = RUN_FILE

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of these names that the command may write."""
        patterns = [*self.always, *self.sometimes]
        if self.record == RUN_FILE:
            patterns.append(INDEX_FILE)
        return [name for name in names if any(fnmatchcase(name, pattern) for pattern in patterns)]


def _tables(names: str) -> tuple[str, ...]:
    return tuple(f"{name}.csv" for name in names.split())


def _report(figures: str = "") -> tuple[str, ...]:
    return (REPORT_FILE, *(f"{name}.{kind}" for name in figures.split() for kind in ("png", "pdf")))


_FIT = ("summary.csv", "posterior.nc")
_POOLED = _tables("hyperparameters curves")
_STUDY = _tables(
    "goodness fitted deviations crossvalidation decomposition eras regions indicators associations "
    "sensitivity sensitivity_surveys protocol duplicates agreement agreement_surveys table_s1 table_s2 "
    "figure_1 figure_2 figure_3 figure_4 figure_5 figure_s1"
)
_QUALITY = (*_tables("quality quality_series"), "quality_[0-9].png", "quality_[0-9].pdf")
_PERIOD_REPORT = _report("figure[24567] figure3_[0-9]*_*")

# A command stands before those whose files are a part of its own.
OUTPUTS = {
    "study": Output((*_FIT, *_STUDY), (*_POOLED, *_report("figure_[1-5] figure_s1")), ("fit",)),
    "fit": Output(_FIT, (*_POOLED, FIT_PICTURE_FILE), ("study",)),
    "sample": Output(("parameters.csv", "draws.nc")),
    "decompose": Output(_tables("decomposition eras regions correlations")),
    "sweep": Output(_tables("sweep base priors sensitivity decomposition"), _report("sweep")),
    "families": Output(_tables("families ranking")),
    "cohort": Output(
        _tables("ppr contributions cohorts patterns survey_ppr projection_check outside_check"),
        (
            *_tables("differences"),
            *_QUALITY,
            *_report("onset projection_check outside_check population_[0-9][0-9]* fertility reference"),
        ),
    ),
    "period": Output(
        _tables("indicators indicators_by_parity rates_by_duration pathways want_no_more coefficients notes"),
        (*_tables("pathways_to_four differences"), *_QUALITY, *_PERIOD_REPORT),
        ("classify",),
    ),
    "mechanisms": Output(
        _tables(
            "attribution separable paths fertility stopping_split stopping_by_parity behaviour checks optima"
        ),
        (*_QUALITY, *_report("causes_[0-9][0-9] checks_[0-9][0-9]")),
    ),
    "classify": Output(_tables("pathways"), (*_tables("pathways_to_four"), *_PERIOD_REPORT)),
    "compare": Output(_tables("comparison trends"), (*_QUALITY, *_report())),
    "simulate": Output(
        _tables("true_cohorts true_ppr true_periods true_periods_by_parity true_rates"),
        _tables("true_attribution"),
        record=SIMULATION_FILE,
    ),
}


class Run(NamedTuple):
    """A run whose results stand in a folder."""

    command: str
    files: Mapping[str, str | None]
    """Each file's SHA-256 as it was written; None if its record lists no files."""
    reads: tuple[str, ...] = ()
    """The files of this same folder that were its inputs."""
    kept_in: str | None = None
    """Its folder within `EARLIER`, once a later run has taken the place of its record."""
    record: Mapping[str, Any] | None = None
    """Without the entries on the folder. None if an earlier release overwrote it."""
    is_record_edited: bool = False


def runs_in(folder: Path, record_file: str = RUN_FILE) -> list[Run]:
    """The runs whose results stand in a folder. The last wrote its record; none if that is not ours."""
    try:
        record = json.loads((folder / record_file).read_bytes())
        present = set(os.listdir(folder))  # noqa: PTH208
        if record_file == SIMULATION_FILE:
            return [_simulation(record, present)]
        if "fertjax" not in record["versions"]:
            return []
        if "files" not in record:
            return list(_unlisted_runs(record, present))[::-1]
        earlier = [_listed_run(entry, present) for entry in record.get("earlier_runs", ())]
        return [*earlier, _latest_run(record, str(record["command"]), present)]
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return []


def results_in(folder: Path) -> dict[str, str | None]:
    """The files that runs have written into a folder, each with its checksum where that is known."""
    return {name: checksum for run in runs_in(folder) for name, checksum in run.files.items()}


def checksum_of(path: Path) -> str:
    """A file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def has_changed(path: Path, checksum: str) -> bool:
    """Whether a file is no longer as it was written."""
    with suppress(OSError):
        return not path.is_file() or checksum_of(path) != checksum
    return True


def checksum_of_record(record: Mapping[str, Any]) -> str:
    """The SHA-256 of a record's other entries, which shows whether the user has added to them."""
    others = {key: value for key, value in record.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(others).encode()).hexdigest()


def free_numbers(folder: Path) -> Iterator[int]:
    """For new subfolders of `EARLIER`, which are named as 1-study and 2-fit."""
    taken = []
    with suppress(OSError):
        starts = (entry.name.partition("-")[0] for entry in (folder / EARLIER).iterdir())
        taken = [int(start) for start in starts if start.isdecimal()]
    return count(max(taken, default=0) + 1)


def holds_displaced_results(folder: Path) -> bool:
    """Whether this is the subfolder into which runs move what they displace."""
    records = (folder.parent / name for name in (RUN_FILE, SIMULATION_FILE))
    return folder.name == EARLIER and any(map(os.path.isfile, records))


def _listed_run(entry: Mapping[str, Any], present: set[str]) -> Run:
    files = {name: checksum for name, checksum in entry["files"].items() if name in present}
    kept_in = entry.get("kept_in")
    is_plain_name = isinstance(kept_in, str) and kept_in.replace("-", "").isalnum()
    reads = tuple(map(str, entry.get("reads", ())))
    return Run(str(entry["command"]), files, reads, kept_in if is_plain_name else None, entry.get("record"))


def _latest_run(record: Mapping[str, Any], command: str, present: set[str]) -> Run:
    run = _listed_run({**record, "command": command, "record": _of_the_run(record)}, present)
    return run._replace(is_record_edited=record.get("checksum") != checksum_of_record(record))


def _of_the_run(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if key not in FOLDER_KEYS}


def _unlisted_runs(record: Mapping[str, Any], present: set[str]) -> Iterator[Run]:
    """Judge by the names: the recorded run first, and then any other whose tables are all there."""
    inputs = {Path(source["name"].replace("\\", "/")).name for source in record["inputs"]}
    latest = str(record["command"])
    own = OUTPUTS[latest].among(present - inputs)
    yield Run(latest, dict.fromkeys(own), tuple(inputs & present), record=record)
    unclaimed = present - set(own)
    for command, output in OUTPUTS.items():
        if set(output.always) <= present and set(output.always) & (unclaimed - inputs):
            names = output.among(unclaimed)
            unclaimed -= set(names)
            yield Run(command, dict.fromkeys(names))


def _simulation(record: Mapping[str, Any], present: set[str]) -> Run:
    if "files" in record and "fertjax" in record:
        return _latest_run(record, "simulate", present)
    surveys = {f"{country}IR{year}.dta" for country in record["populations"] for year in record["years"]}
    return Run("simulate", dict.fromkeys([*(surveys & present), *OUTPUTS["simulate"].among(present)]))
