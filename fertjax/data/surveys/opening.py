"""Open a data file of any format as a `Sheet`."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from fertjax.data import frames
from fertjax.data.limits import MAX_DICTIONARY_BYTES, MAX_DICTIONARY_TAGS
from fertjax.data.locate import (
    DICTIONARY_SUFFIXES,
    FLAT_SUFFIXES,
    head_of,
    is_workbook,
    package_of,
    suffix_of,
)
from fertjax.data.surveys import dictionaries, framed
from fertjax.data.surveys.delimited import delimited_sheet
from fertjax.data.surveys.dictionaries import Dictionary, DictionaryError
from fertjax.data.surveys.fixed_width import read_fields
from fertjax.data.surveys.sheet import Column, Sheet, variable_key
from fertjax.data.surveys.statistical import statistical_sheet
from fertjax.data.surveys.workspace import Workspace
from fertjax.data.text import encoding_of
from fertjax.runtime.errors import InputError

_PREFERENCE = (".xml", ".dcf", ".sps", ".dct")


def open_sheet(path: Path, workspace: Workspace) -> Sheet:
    """The sheet of a file. Its first bytes tell the format, except that a flat file is known by its name."""
    plain, origin, suffix = workspace.plain(path), workspace.origin(path), suffix_of(path.name)
    head = head_of(plain)
    if package := package_of(head):
        sheet = statistical_sheet(plain, origin, package, workspace.stored_bytes(path))
    elif frames.format_of(head) == frames.PARQUET:
        sheet = framed.parquet_sheet(plain, origin)
    elif frames.format_of(head) == frames.R:
        sheet = framed.r_sheet(
            plain, origin, workspace.member, workspace.stored_bytes(path), workspace.bytes_left
        )
    elif is_workbook(plain, head):
        sheet = framed.workbook_sheet(plain, origin, workspace.member)
    elif suffix in DICTIONARY_SUFFIXES:
        raise InputError(f"{origin}: this is a dictionary; give the data file that lies beside it")
    elif suffix in FLAT_SUFFIXES:
        return _flat_sheet(path, workspace)
    elif suffix in (".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".zip", *frames.FRAME_SUFFIXES):
        cause = "it does not begin as such a file does" if head else "it is empty"
        raise InputError(f"{origin}: this {suffix} file is damaged: {cause}; download it again")
    else:
        sheet = delimited_sheet(plain, origin, head)
    sheet = replace(sheet, paths=(path,))
    if sheet.has("chborn") or sheet.has("perweight"):
        return _with_codebook(sheet, path, workspace)
    return sheet


def _stem(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).stem.removesuffix("data").removesuffix("setup")


def _beside(path: Path, workspace: Workspace, suffix: str) -> list[Path]:
    """The files with this ending and the same stem; the NSFG ends its stems in Data and Setup."""
    others = workspace.neighbours(path)
    return [other for other in others if suffix_of(other.name) == suffix and _stem(other) == _stem(path)]


def _parse(path: Path, workspace: Workspace) -> Dictionary:
    suffix = suffix_of(path.name)
    if suffix == ".xml":
        return dictionaries.parse_ddi(_content(workspace.plain(path)))
    text = _text(workspace.plain(path))
    if suffix == ".dcf":
        return dictionaries.parse_cspro(text)
    if suffix == ".sps":
        return dictionaries.parse_spss(text)
    if "{" not in text or text.startswith("$TITLE"):
        return dictionaries.parse_wfs(text)
    labels = "".join(_text(workspace.plain(other)) for other in _beside(path, workspace, ".do"))
    return dictionaries.parse_stata(text, labels)


def _text(path: Path) -> str:
    return path.read_text(encoding=encoding_of(_content(path)), errors="replace")


def _content(path: Path) -> bytes:
    if path.stat().st_size > MAX_DICTIONARY_BYTES:
        raise DictionaryError(f"it is larger than the limit of {MAX_DICTIONARY_BYTES >> 20} MB")
    content = path.read_bytes()
    if max(content.count(b"<"), content.count(b"\n")) > MAX_DICTIONARY_TAGS:
        raise DictionaryError(f"it has more than the limit of {MAX_DICTIONARY_TAGS:,} tags or lines")
    return content


def _flat_sheet(path: Path, workspace: Workspace) -> Sheet:
    """Use the first dictionary that works, and name the fault of each if none does."""
    origin = workspace.origin(path)
    candidates = [other for suffix in _PREFERENCE for other in _beside(path, workspace, suffix)]
    if not candidates:
        raise InputError(
            f"{origin}: a flat file needs its dictionary beside it, under the same name: "
            "a .dcf, .sps or .dct file, or the DDI .xml file of an IPUMS extract"
        )
    faults: dict[Path, str] = {}
    parsed: dict[Path, Dictionary] = {}
    for other in candidates:
        try:
            parsed[other] = _parse(other, workspace)
        except DictionaryError as fault:
            faults[other] = str(fault)

    def failure() -> InputError:
        causes = "; ".join(f"by {other.name}, {fault}" for other, fault in faults.items())
        return InputError(f"{origin}: it cannot be read: {causes}")

    if not parsed:
        raise failure()
    first = next(iter(parsed.values()))

    def fetch(names: list[str], _: Collection[str]) -> dict[str, Column]:
        for other, dictionary in parsed.items():
            spelling = {variable_key(field.name): field.name for field in dictionary.fields}
            wanted = {name: spelling.get(name, name) for name in names}
            try:
                columns = read_fields(workspace.plain(path), dictionary, list(wanted.values()))
                return {name: columns[wanted[name]] for name in names}
            except DictionaryError as fault:
                faults[other] = str(fault)
        raise failure()

    header = list(dict.fromkeys(variable_key(field.name) for field in first.fields))
    return Sheet(origin, header, fetch, first.titles, first.labels, first.about, (path, *parsed))


def _with_codebook(sheet: Sheet, path: Path, workspace: Workspace) -> Sheet:
    """An IPUMS extract in another form than flat takes its labels and its collection from the DDI."""
    codebooks = _beside(path, workspace, ".xml")
    if not codebooks:
        return sheet
    try:
        codebook = _parse(codebooks[0], workspace)
    except DictionaryError as fault:
        raise InputError(f"{workspace.origin(codebooks[0])}: {fault}") from fault
    return replace(sheet, labels=codebook.labels, about=codebook.about, paths=(path, codebooks[0]))
