"""Find the files that an input names, and tell survey files from histogram tables by their first bytes."""

import glob
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from fertjax.data import frames
from fertjax.data.survey_options import PROGRAMMES
from fertjax.data.text import encoding_of
from fertjax.data.workbook_rows import OLD_OFFICE
from fertjax.runtime.contents import has_changed, holds_displaced_results, results_in
from fertjax.runtime.errors import InputError

GZIP, ZIP = b"\x1f\x8b", b"PK"
TEXT_SUFFIXES = frozenset({".csv", ".tsv"})
FLAT_SUFFIXES = frozenset({".dat"})
_PACKAGE_SUFFIXES = frozenset({".dta", ".sav", ".zsav", ".sas7bdat", ".xpt"})
DATA_SUFFIXES = TEXT_SUFFIXES | FLAT_SUFFIXES | _PACKAGE_SUFFIXES | frames.FRAME_SUFFIXES
WORKBOOK_SUFFIXES = frozenset({".xlsx", ".xls", ".xlsb", ".ods"})
DICTIONARY_SUFFIXES = frozenset({".dcf", ".sps", ".dct", ".do", ".xml"})
HEAD_BYTES = 1 << 18

_PACKAGES = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\x00-\x08]",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"(?s).{12}\xc2\xea\x81\x60\xb3\x14\x11\xcf",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_WORKBOOK_TEXTS = ("sharedStrings.xml", "sharedStrings.bin", "sheet1.xml", "content.xml")
_RESULT_MARKS = ({"provenance"}, {"survey", "parity", "count"}, {"survey", "measure", "estimate"})


class InputFile(NamedTuple):
    """A file, and whether the user named it rather than a folder or pattern that holds it."""

    path: Path
    named: bool


def suffix_of(name: str) -> str:
    """The ending in lower case, looking through a final .gz."""
    return Path(name.lower().removesuffix(".gz")).suffix


def is_hidden(name: str) -> bool:
    """Whether an operating system or a spreadsheet left this file behind."""
    return name.startswith((".", "~$", "__MACOSX"))


def find_files(given: str | os.PathLike[str]) -> list[InputFile]:
    """Return the file itself, a folder's data files at any depth, or whatever a pattern matches."""
    text = os.path.expanduser(given)  # noqa: PTH111  Path.expanduser raises on a name such as "~x.csv".
    if not text:
        raise InputError("an input's name is empty")
    if os.path.isdir(text):  # noqa: PTH112  Path.is_dir raises on a name that is too long.
        files = [InputFile(path, False) for path in data_files(Path(text))]
    elif os.path.exists(text):  # noqa: PTH110
        return [InputFile(Path(text), True)]
    elif re.search(r"[*?\[]", text):
        matches = [Path(match) for match in sorted(glob.glob(text, recursive=True))]  # noqa: PTH207
        loose = [path for path in matches if path.is_file() and _may_hold_data(path, {".txt", ".por"})]
        inner = [path for match in matches if match.is_dir() for path in data_files(match)]
        files = [InputFile(path, False) for path in dict.fromkeys([*loose, *inner])]
    else:
        raise InputError(f"{given}: there is no such file or folder")
    if not files:
        raise InputError(f"{given}: no table, survey file or zip is there")
    return files


def data_files(folder: Path) -> Iterable[Path]:
    """Those at any depth whose names say that they may hold data."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: this folder cannot be read: {error.strerror}")

    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = sorted(
            name for name in folders if not (is_hidden(name) or holds_displaced_results(Path(root, name)))
        )
        yield from (Path(root, name) for name in sorted(names) if _may_hold_data(Path(name)))


def dictionaries_among(paths: Collection[Path]) -> set[Path]:
    """Those that have a data file of the same name among the others."""

    def stem(path: Path) -> Path:
        return path.parent / Path(path.name.lower().removesuffix(".gz")).stem

    with_data = {stem(path) for path in paths if suffix_of(path.name) in DATA_SUFFIXES}
    return {path for path in paths if suffix_of(path.name) in DICTIONARY_SUFFIXES and stem(path) in with_data}


def _may_hold_data(path: Path, also: Collection[str] = ()) -> bool:
    return suffix_of(path.name) in {*DATA_SUFFIXES, *WORKBOOK_SUFFIXES, ".zip", *also} and not is_hidden(
        path.name
    )


def head_of(path: Path) -> bytes:
    """A file's first bytes, looking through gzip."""
    with path.open("rb") as stream:
        head = stream.read(HEAD_BYTES)
    if not head.startswith(GZIP):
        return head
    with gzip.open(path) as packed:
        return packed.read(HEAD_BYTES)


def package_of(head: bytes) -> str | None:
    """The statistical package whose files begin like this."""
    return next((package for package, start in _PACKAGES.items() if re.match(start, head)), None)


def is_survey(path: Path, mapped: Collection[str] = ()) -> bool:
    """Whether a file is for the survey readers; `mapped` are columns that the user has given a role."""
    if not path.is_file():
        return False  # A pipe can be read only once.
    try:
        head = head_of(path)
        if is_workbook(path, head):
            return bool(mapped) or names_a_survey(_words_of_workbook(path, head))
        if head.startswith(ZIP) and zipfile.is_zipfile(path):
            return True
        if frames.format_of(head):
            names = [name.lower() for name in frames.column_names(path, head)]
            return names_a_survey(names, mapped) or ("caseid" in names and _lies_among_modules(path))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile):
        head = b""  # Whichever reader gets it will name the fault.
    suffix = suffix_of(path.name)
    if package_of(head) or suffix in {*_PACKAGE_SUFFIXES, *DICTIONARY_SUFFIXES, ".zip"}:
        return True
    lines = head.replace(b"\0", b"").decode("latin-1").lower().splitlines()[:10]
    if suffix in FLAT_SUFFIXES and not any("parity" in line for line in lines):
        return True
    words = re.findall(r"[a-z0-9_]+", " ".join(lines))
    return names_a_survey(words, mapped) or ("caseid" in words and _lies_among_modules(path))


def _words_of_workbook(path: Path, head: bytes) -> list[str]:
    """Its first texts, among which are its columns' names. Parsing it would take as long as reading it."""
    if head.startswith(ZIP):
        with zipfile.ZipFile(path) as archive:
            parts = [name for name in archive.namelist() if name.endswith(_WORKBOOK_TEXTS)]
            head = b" ".join(archive.open(name).read(HEAD_BYTES) for name in parts[: len(_WORKBOOK_TEXTS)])
        head = re.sub(rb"<[^<>]*>", b"\n", head)
    # Only a whole cell counts, and not a word in a footnote.
    return list(
        set(re.findall(r"(?<![ -~])[a-z0-9_]+(?![ -~])", head.replace(b"\0", b"").decode("latin-1").lower()))
    )


def _lies_among_modules(path: Path) -> bool:
    """Whether the first module of a DHS, which leaves the children to the others, is near this file."""
    near = chain(path.parent.iterdir(), *(folder.glob("*") for folder in sibling_folders(path)))
    headers = (_header(other) or _parquet_header(other) for other in near)
    return any({"caseid", "v008"} <= header and "v201" not in header for header in headers)


def _parquet_header(path: Path) -> set[str]:
    is_parquet = suffix_of(path.name) == ".parquet" and path.is_file()
    return {name.lower() for name in frames.column_names(path, head_of(path))} if is_parquet else set()


def sibling_folders(path: Path) -> list[Path]:
    """If a file's folder is named as a module, such as Modulo66, the folders of the other modules."""
    if not is_module_folder(path.parent):
        return []
    return sorted(one for one in path.parent.parent.iterdir() if one != path.parent and is_module_folder(one))


def is_module_folder(folder: Path) -> bool:
    """Whether it is named as the statistical offices name them."""
    return bool(re.search(r"m[oó]dul[eo]?[ _-]?\d", folder.name.lower())) and folder.is_dir()


def is_workbook(path: Path, head: bytes) -> bool:
    """Whether a file that begins like this is a spreadsheet's, and not a zip of data files."""
    if not head.startswith(ZIP) or not zipfile.is_zipfile(path):
        return head.startswith(OLD_OFFICE)
    try:
        with zipfile.ZipFile(path) as archive:
            return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return False


def is_result(path: Path, *, except_histograms: bool = False) -> bool:
    """Whether this is a table that fertjax wrote: histograms, estimates, or a simulation's true values."""
    header, results = _header(path), results_in(path.parent)
    are_histograms = bool(header & {"count", "0"})  # The long form, or the wide.
    if path.name in results:
        checksum = results[path.name]
        # The user may have saved a table of her own over it.
        if not (are_histograms and checksum and has_changed(path, checksum)):
            return True
    if except_histograms and are_histograms:
        return False
    return any(marks <= header for marks in _RESULT_MARKS) and not is_survey(path)


def _header(path: Path) -> set[str]:
    if suffix_of(path.name) not in TEXT_SUFFIXES or not path.is_file():
        return set()
    try:
        head = head_of(path)
    except (OSError, EOFError, zlib.error):
        return set()
    return set(re.findall(r"\w+", head.decode(encoding_of(head), "replace").partition("\n")[0].lower()))


def names_a_survey(columns: Iterable[object], mapped: Collection[str] = ()) -> bool:
    """Whether these column names are those of a file with a row for each woman."""
    names = {str(column).strip().lower() for column in columns}
    names |= {word for name in names for word in re.findall(r"[a-z0-9_]+", name)}
    marks = [set(re.findall(r"[a-z0-9_]+", mark.lower())) for mark in chain(*PROGRAMMES.values(), mapped)]
    return any(mark and mark <= names for mark in marks)
