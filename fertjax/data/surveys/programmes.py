"""Tell a file's survey programme from its variables, and read one input with the right reader."""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fertjax.data.histories import BirthHistories
from fertjax.data.locate import DATA_SUFFIXES, ZIP, suffix_of
from fertjax.data.surveys import dhs, ipums_census, ipums_dhs, mapped, mics, nsfg, wfs
from fertjax.data.surveys.assemble import NoWomenError, assemble
from fertjax.data.surveys.draft import Companions, Draft
from fertjax.data.surveys.opening import open_sheet
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request
from fertjax.data.surveys.workspace import Workspace
from fertjax.runtime.errors import InputError, listed
from fertjax.runtime.provenance import Source
from fertjax.runtime.workers import thread_pool

READERS: dict[str, Callable[[Sheet, Request, Companions], list[Draft]]] = {
    "dhs": dhs.read,
    "wfs": wfs.read,
    "mics": mics.read,
    "nsfg": nsfg.read,
    "ipums-usa": ipums_census.read_usa,
    "ipums-international": ipums_census.read_international,
    "ipums-dhs": ipums_dhs.read,
    "mapped": mapped.read,
}


class CompanionError(InputError):
    """The file belongs to a survey, but is read only through the women's file that lies beside it."""


class Reading(NamedTuple):
    """The surveys of one input, and whether other files in its folder had a bearing on them."""

    surveys: list[BirthHistories]
    looked_around: bool


def recognise(sheet: Sheet, request: Request) -> str:
    """The programme of a file of women. Any other file is refused for what it is."""
    origin, source = sheet.origin, request.options.source
    if source == "mapped":
        return source
    if sheet.has("mv005") and not sheet.has("v005"):
        raise InputError(f"{origin}: this is a DHS men's file (MR); give the women's individual recode (IR)")
    if sheet.has("hv005") and not sheet.has("v005"):
        raise InputError(f"{origin}: this is a DHS household file; give the women's individual recode (IR)")
    if sheet.has("mv005", "v005"):
        raise InputError(
            f"{origin}: this is a DHS couples' file (CR); give the women's individual recode (IR)"
        )
    if sheet.has("caseid", "outcome", "datend"):
        raise CompanionError(f"{origin}: this is an NSFG pregnancy file; give the respondent file beside it")
    is_mics = sheet.has("wmweight") and not sheet.matching(f"{mics.BIRTH_DATE}|bhln")
    if not is_mics and sheet.matching("(hh|ch|mn|wm|fs)weight|bhln|hl1") and sheet.matching("hh1|wm1|hi1"):
        raise CompanionError(f"{origin}: this is not the women's file of its MICS survey; give wm.sav")
    if source:
        return source
    # Both programmes have v007 and v008, and even v201 and v702, so only the names of the births tell.
    if sheet.has("v008") and (sheet.has("v000") or sheet.matching(r"b3(_\d+)?")):
        return "dhs"
    if sheet.has("v007", "v008") and sheet.matching(wfs.BIRTHS):
        return "wfs"
    if sheet.has("v008") and sheet.matching("v20[18]"):
        return "wfs" if _v007_is_a_month(sheet) else "dhs"
    if is_mics:
        return "mics"
    if sheet.has("chborn"):
        return ipums_census.collection(sheet)
    if sheet.has("perweight"):
        return "ipums-dhs"
    if sheet.has("caseid", "ager", "parity"):
        return "nsfg"
    if request.options.map:
        return "mapped"
    if sheet.has("nchild"):
        raise InputError(
            f"{origin}: it has no CHBORN; NCHILD counts children at home, not children ever born"
        )
    raise InputError(
        f"{origin}: its columns ({listed(list(sheet.names))}) are not those of a DHS, WFS, MICS, IPUMS or "
        "NSFG file of women; say what it is with --source, or name its columns with --map ROLE=COLUMN"
    )


def _v007_is_a_month(sheet: Sheet) -> bool:
    """In WFS v007 is a century month code of the 1970s or 1980s; in DHS it is a year, of 2 or 4 digits."""
    values = sheet.read(["v007"])["v007"] if sheet.has("v007") else np.zeros(0)
    return values.dtype != object and bool(((values > 840) & (values < 1080)).any())


def read_sheet(
    sheet: Sheet, request: Request, companions: Companions = list
) -> list[tuple[BirthHistories, Draft]]:
    """Each survey in a sheet, with its draft. A sample with nobody to count is noted on the others."""
    surveys = []
    empty: list[str] = []
    drafts = READERS[recognise(sheet, request)](sheet, request, companions)
    for draft in drafts:
        try:
            surveys.append((assemble(draft), draft))
        except NoWomenError as error:
            if len(drafts) == len(empty) + 1:
                raise
            cause = str(error).removeprefix(f"{sheet.origin}: ")
            empty.append(f"its sample of {draft.year or 'no stated year'} is left out, since {cause}")
    first, draft = surveys[0]
    return [(replace(first, notes=(*first.notes, *empty)), draft), *surveys[1:]]


def read_file(path: Path, request: Request) -> Reading:
    """Read one data file or zip."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: a survey cannot be read from a pipe or a device; save it as a file")
    try:
        with tempfile.TemporaryDirectory(prefix="fertjax-") as scratch, thread_pool(1) as aside:
            workspace = Workspace(Path(scratch), request.options.max_unpacked)
            source = aside.submit(_source, path)
            with path.open("rb") as stream:
                zipped = stream.read(2) == ZIP
            sheets = _members(path, workspace, request) if zipped else [open_sheet(path, workspace)]
            surveys = []
            for sheet in sheets:
                for survey, draft in read_sheet(sheet, request, _companions(sheet, workspace)):
                    used = (
                        [] if zipped else [own for part in (sheet, *draft.companions) for own in part.paths]
                    )
                    sources = (source.result(), *(_source(own) for own in used if own != path))
                    surveys.append(replace(survey, sources=sources))
            return Reading(surveys, workspace.looked_around)
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror or error}") from error


def _source(path: Path) -> Source:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        # Large blocks, because each one waits its turn with the thread that is parsing the file.
        while block := stream.read(1 << 25):
            digest.update(block)
    return Source(str(path), digest.hexdigest())


def _companions(sheet: Sheet, workspace: Workspace) -> Companions:
    def opened() -> list[Sheet]:
        found = []
        for other in workspace.neighbours(sheet.paths[0]):
            if suffix_of(other.name) in DATA_SUFFIXES:
                try:
                    found.append(open_sheet(other, workspace))
                except InputError:
                    # An unrelated file may be anything, but damage to the births must not pass for no births.
                    if fnmatch(other.name.lower(), "bh.*") or "preg" in other.name.lower():
                        raise
        return found

    return opened


def _members(path: Path, workspace: Workspace, request: Request) -> list[Sheet]:
    """The women's file in a zip. Several are read only if the user has asked for them."""
    members = {name: own for name, own in workspace.unzip(path).items() if suffix_of(name) in DATA_SUFFIXES}
    if not members:
        raise InputError(f"{path}: this zip holds no Stata, SPSS, SAS, flat or CSV file")
    pattern = request.options.member
    asked = {
        name: own for name, own in members.items() if pattern and fnmatch(name.lower(), f"*{pattern.lower()}")
    }
    if pattern and not asked and len(members) > 1:
        raise InputError(f"{path}: --member {pattern} fits none of {listed(list(members))}")
    sheets, faults = {}, []
    for name, own in (asked or members).items():
        try:
            sheets[name] = open_sheet(own, workspace)
            recognise(sheets[name], request)
        except InputError as fault:
            if name not in sheets and fnmatch(own.name.lower(), "??ir*"):
                raise
            sheets.pop(name, None)
            faults.append(str(fault))
    if not sheets:
        raise InputError(
            faults[0] if len(faults) == 1 else f"{path}: it holds no file of women: {listed(faults, 4)}"
        )
    women = {name: sheet for name, sheet in sheets.items() if not dhs.has_a_row_per_birth(sheet)} or sheets
    if len(women) > 1 and not asked:
        raise InputError(
            f"{path}: it holds several files of women: {listed(list(women))}; choose with --member NAME, "
            "or read them all with --member '*'"
        )
    return list(women.values())
