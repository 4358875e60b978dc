"""Read one input, a data file or a zip, with the reader of its survey programme."""

import hashlib
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from fertjax.data import checks
from fertjax.data.histories import BirthHistories
from fertjax.data.locate import DATA_SUFFIXES, ZIP, is_workbook, suffix_of
from fertjax.data.survey_options import NO_COLUMN
from fertjax.data.surveys import modules
from fertjax.data.surveys.assemble import NoWomenError, assemble
from fertjax.data.surveys.draft import Draft
from fertjax.data.surveys.opening import open_sheet
from fertjax.data.surveys.programmes import READERS, dhs, recognise
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request
from fertjax.data.surveys.workspace import Workspace
from fertjax.runtime.errors import DISK_IS_FULL, InputError, listed
from fertjax.runtime.provenance import Source
from fertjax.runtime.threads import thread_pool


def read_sheet(sheet: Sheet, request: Request) -> list[tuple[BirthHistories, Draft]]:
    """Each survey in a sheet, with its draft. A sample with nobody to count is noted on the others."""
    surveys = []
    empty: list[str] = []
    reader = READERS[recognise(sheet, request)]
    drafts = reader.read(sheet, request)
    if (
        len(drafts) > 1
        and request.options.map.get("survey", "").lower() == NO_COLUMN
        and not sheet.has(NO_COLUMN)
    ):
        raise sheet.error(
            f"--map survey=none cannot take effect: its own columns make it {len(drafts)} surveys"
        )
    for draft in drafts:
        try:
            surveys.append((assemble(draft, reader.first_year), draft))
        except NoWomenError as error:
            if len(drafts) == len(empty) + 1:
                raise
            cause = str(error).removeprefix(f"{sheet.origin}: ")
            empty.append(f"its sample of {draft.year or 'no stated year'} is left out, since {cause}")
    first, draft = surveys[0]
    merged = checks.countries_merged_by(draft.given_country, [one.country for one in drafts])
    return [(replace(first, notes=(*first.notes, *empty, *merged)), draft), *surveys[1:]]


def read_file(path: Path, request: Request, scratch: Path | None = None) -> tuple[list[BirthHistories], bool]:
    """The surveys of a data file or zip, and whether the other files in its folder were looked at.

    An archive is unpacked within `scratch`, or else in the temporary folder.
    """
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: a survey cannot be read from a pipe or a device; save it as a file")
    workspace = Workspace(
        scratch, request.options.max_unpacked, request.options.member or request.options.sheet
    )
    try:
        with workspace, thread_pool(1) as hashing:
            source = hashing.submit(_source, path)
            with path.open("rb") as stream:
                head = stream.read(4)
            zipped = head.startswith(ZIP) and not is_workbook(path, head)
            sheets = _members(path, workspace, request) if zipped else [open_sheet(path, workspace)]
            surveys = []
            for opened in sheets:
                sheet = replace(opened, companions=partial(_open_companions, opened, workspace))
                if modules.is_first_module(sheet) and not {"parity", "births"} & set(request.options.map):
                    sheet = modules.joined(sheet)
                for survey, draft in read_sheet(sheet, request):
                    used = [file for part in (sheet, *draft.companions) for file in part.paths]
                    others = [] if zipped else [_source(file) for file in used if file != path]
                    surveys.append(replace(survey, sources=(source.result(), *others)))
            return surveys, workspace.used_neighbours
    except MemoryError as error:
        raise InputError(f"{path}: there is not enough memory to read it") from error
    except OSError as error:
        if error.errno in DISK_IS_FULL:  # No fault of the file's, so --skip-bad must not pass it over.
            cause = f"cannot unpack it: {error.strerror}; set TMPDIR to a folder with more room"
            raise OSError(error.errno, cause, str(path)) from error
        raise InputError(f"{path}: it cannot be read: {error.strerror or error}") from error


def _source(path: Path) -> Source:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        # Large blocks, because each one waits its turn with the thread that is parsing the file.
        while block := stream.read(1 << 25):
            digest.update(block)
    return Source(str(path), digest.hexdigest())


def _open_companions(sheet: Sheet, workspace: Workspace) -> list[Sheet]:
    sheets = []
    for other in workspace.neighbours(sheet.paths[0]):
        if suffix_of(other.name) in DATA_SUFFIXES:
            try:
                sheets.append(open_sheet(other, workspace))
            except InputError:
                # An unrelated file may be anything, but damage to the births must not pass for no births.
                if fnmatch(other.name.lower(), "bh.*") or "preg" in other.name.lower():
                    raise
    return sheets


def _members(path: Path, workspace: Workspace, request: Request) -> list[Sheet]:
    """The women's file in a zip. Several are read only if the user has asked for them."""
    members = {name: file for name, file in workspace.unzip(path).items() if suffix_of(name) in DATA_SUFFIXES}
    if not members:
        raise InputError(f"{path}: this zip holds no Stata, SPSS, SAS, R, Parquet, flat or CSV file")
    pattern = request.options.member
    asked = [name for name in members if pattern and fnmatch(name.lower(), f"*{pattern.lower()}")]
    if pattern and not asked and len(members) > 1:
        raise InputError(f"{path}: --member {pattern} fits none of {listed(list(members))}")
    sheets, faults = {}, []
    for name in asked or members:
        try:
            sheets[name] = open_sheet(members[name], workspace)
            recognise(sheets[name], request)
        except InputError as fault:
            if name not in sheets and fnmatch(members[name].name.lower(), "??ir*"):
                raise
            sheets.pop(name, None)
            faults.append(str(fault))
    if not sheets and len(faults) == 1:
        raise InputError(faults[0])
    if not sheets:
        raise InputError(f"{path}: it holds no file of women: {listed(faults, 4)}")
    women = {name: sheet for name, sheet in sheets.items() if not dhs.has_a_row_per_birth(sheet)} or sheets
    if len(women) > 1 and not asked:
        raise InputError(
            f"{path}: it holds several files of women: {listed(list(women))}; choose with --member NAME, "
            "or read them all with --member '*'"
        )
    return list(women.values())
