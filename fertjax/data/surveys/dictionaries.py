"""The dictionaries that say where a flat file's variables stand: CSPro, SPSS, Stata and WFS.

A label that cannot be understood is passed over. A position that cannot be understood is a fault.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from fertjax.data.surveys.sheet import fold

MAX_RECORD = 1_000_000
MAX_FIELDS = 100_000
HIERARCHICAL = "it describes a hierarchical file, with several kinds of record; download the flat form"


class DictionaryError(Exception):
    """This dictionary cannot be used, though another for the same file might."""


class Field(NamedTuple):
    """A variable's first column, counted from 1, and its width. `decimals` are implied, not written."""

    name: str
    start: int
    width: int
    text: bool = False
    decimals: int = 0


class Dictionary(NamedTuple):
    """A flat file's layout, with titles and value labels by folded name."""

    fields: list[Field]
    titles: Mapping[str, str]
    labels: Mapping[str, Mapping[float, str]]
    about: str = ""

    def checked(self) -> "Dictionary":
        """Itself, if it has variables and each has a possible place."""
        if not self.fields:
            raise DictionaryError("it lists no variables")
        for name, start, width, _, decimals in self.fields:
            if start < 1 or width < 1 or start + width > MAX_RECORD or not 0 <= decimals <= 30:
                raise DictionaryError(f"{name} has the impossible start {start} and width {width}")
        return self


def whole(text: str | None, what: str) -> int:
    """A position or a count in a dictionary."""
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*", text or ""):
        raise DictionaryError(f"{what} is {text!r}, not a whole number")
    return int(text or "")


def parse_cspro(text: str) -> Dictionary:
    """A .dcf file: sections in square brackets, each with lines of the form Key=value."""
    sections = re.split(r"^[ \t]*\[(\w+)\][ \t]*$", text, flags=re.MULTILINE)[1:]
    kinds = [kind.lower() for kind in sections[::2]]
    if kinds.count("record") > 1:
        raise DictionaryError(HIERARCHICAL)
    fields: list[Field] = []
    titles: dict[str, str] = {}
    labels: dict[str, dict[float, str]] = {}
    latest: dict[float, str] = {}
    for kind, body in zip(kinds, sections[1::2], strict=True):
        if kind == "valueset":
            for code, label in re.findall(r"^[ \t]*Value=(-?[0-9]{1,15});(.*)$", body, flags=re.MULTILINE):
                latest.setdefault(float(code), label.strip())
        elif kind == "item":
            pairs = (line.partition("=") for line in body.splitlines())
            item = {key.strip().lower(): value.strip() for key, _, value in pairs}
            name, latest = item.get("name"), {}
            if not name:
                raise DictionaryError("an [Item] has no Name")
            start, width = (
                whole(item.get("start"), f"{name}'s Start"),
                whole(item.get("len"), f"{name}'s Len"),
            )
            times = whole(item.get("occurrences", "1"), f"{name}'s Occurrences")
            decimals = whole(item.get("decimal", "0"), f"{name}'s Decimal")
            if len(fields) + times > MAX_FIELDS:
                raise DictionaryError(f"it lists more than {MAX_FIELDS:,} variables")
            for k in range(times):
                own = name if times == 1 else f"{name}_{k + 1:0{len(str(times))}}"
                is_text = item.get("datatype", "").lower() == "alpha"
                fields.append(Field(own, start + k * width, width, is_text, decimals))
                titles[fold(own)], labels[fold(own)] = item.get("label", ""), latest
    return Dictionary(fields, titles, labels).checked()


_QUOTED = r"""(?:"[^"\n]*")+|(?:'[^'\n]*')+"""
_SPSS_FIELD = re.compile(r"\s*([A-Za-z@][\w$.@#]*)\s+(\d+)(?:\s*-\s*(\d+))?(?:\s*\(\s*(\w+)\s*\))?")


def parse_spss(text: str) -> Dictionary:
    """A .sps file: DATA LIST with a column range for each variable, and then the labels."""
    block = _spss_command(text, r"DATA\s+LIST")
    head, _, body = re.sub(_QUOTED, "", block).partition("/")
    if not body:
        raise DictionaryError("it has no DATA LIST with column ranges")
    if re.search(r"RECORDS\s*=\s*(?!1\b)\d", head, re.I) or re.search(r"(?im)^[ \t]*RECORD\s+TYPE", text):
        raise DictionaryError(HIERARCHICAL)
    body = re.sub(r"^\s*1\s", "", body).rstrip()
    fields, at = [], 0
    while found := _SPSS_FIELD.match(body, at):
        name, first, last, form = found.groups("")
        start, end = whole(first, f"{name}'s start"), whole(last or first, f"{name}'s end")
        decimals = whole(form, f"{name}'s decimals") if form.isdigit() else 0
        fields.append(Field(name, start, end - start + 1, form.upper() == "A", decimals))
        at = found.end()
    if at < len(body):
        raise DictionaryError(f"its DATA LIST cannot be read from {body[at:].strip()[:30]!r} on")
    titled = re.findall(rf"([A-Za-z][\w$]*)\s+({_QUOTED})", _spss_command(text, r"VARIABLE\s+LABELS?"))
    labels: dict[str, dict[float, str]] = {}
    latest: dict[float, str] = {}
    tokens = rf"(-?[0-9]{{1,15}})\s+({_QUOTED})|{_QUOTED}|(/)|([A-Za-z][\w$]*)"
    for code, label, slash, name in re.findall(tokens, _spss_command(text, r"VALUE\s+LABELS?")):
        if slash:
            latest = {}
        elif name:
            labels[fold(name)] = latest
        elif code:
            latest[float(code)] = label[1:-1]
    return Dictionary(fields, {fold(name): title[1:-1] for name, title in titled}, labels).checked()


def _spss_command(text: str, words: str) -> str:
    """A command's text, up to its full stop or, where that was forgotten, the next command."""
    end = r"\.[ \t]*$|^[ \t]*(?:VARIABLE\s+LABEL|VALUE\s+LABEL|MISSING\s+VALUE|EXECUTE)|\Z"
    found = re.search(rf"^[ \t]*{words}\b(.*?)(?:{end})", text, flags=re.I | re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


_TYPE = r"(?:(byte|int|long|float|double|str\d*)\s+)?"
_INFIX = re.compile(rf"{_TYPE}(\w+)\s+(?:(\d+)\s*:\s*)?(\d+)(?:\s*-\s*(\d+))?")
_INFILE = re.compile(
    rf"_column\(\s*(\d+)\s*\)\s*{_TYPE}(\w+)(?:\s*:\s*\w+)?\s+%(\d+)(?:\.(\d+))?([a-zA-Z])(?:\s+\"(.*)\")?"
)


def parse_stata(text: str, do_file: str = "") -> Dictionary:
    """A .dct file in the infix or the infile form. Labels come from the .do file that goes with it."""
    opening = re.search(r"\bdictionary\b[^{]*\{", text)
    if not opening or "}" not in text[opening.end() :]:
        raise DictionaryError("it has no 'dictionary { ... }'")
    fields, titles = [], {}
    for line in map(str.strip, text[opening.end() : text.rindex("}")].splitlines()):
        if found := _INFILE.fullmatch(line):
            first, _, name, width, decimals, form, title = found.groups("")
            place = whole(first, f"{name}'s start"), whole(width, f"{name}'s width")
            fields.append(Field(name, *place, form in "sS", whole(decimals or "0", f"{name}'s decimals")))
            titles[fold(name)] = title
        elif found := _INFIX.fullmatch(line):
            kind, name, record, first, last = found.groups("")
            if record not in ("", "1"):
                raise DictionaryError(HIERARCHICAL)
            start, end = whole(first, f"{name}'s start"), whole(last or first, f"{name}'s end")
            fields.append(Field(name, start, end - start + 1, kind.startswith("str")))
        elif line and not re.fullmatch(r"\*.*|1\s+(first)?lines?|_lines\(1\)|_lrecl\(\d+\)", line):
            raise DictionaryError(f"its line {line[:40]!r} gives no variable and position")
    sets: dict[str, dict[float, str]] = {}
    for name, body in re.findall(r'label\s+define\s+(\w+)((?:\s+-?\d+\s+"[^"\n]*")+)', do_file):
        pairs = re.findall(r'(-?\d+)\s+"([^"\n]*)"', body)
        sets.setdefault(name, {}).update({float(code): label for code, label in pairs})
    uses = re.findall(r"label\s+values\s+(\w+)\s+(\w+)", do_file)
    return Dictionary(fields, titles, {fold(name): sets.get(own, {}) for name, own in uses}).checked()


def parse_wfs(text: str) -> Dictionary:
    """A World Fertility Survey .dct file, whose own entries stand in fixed columns."""
    fields: list[Field] = []
    titles: dict[str, str] = {}
    labels: dict[str, dict[float, str]] = {}
    latest: dict[float, str] = {}
    for line in text.splitlines():
        if re.match(r"[A-Z]", line):
            name = line[:6].strip()
            fields.append(
                Field(name, whole(line[9:13], f"{name}'s start"), whole(line[14:16], f"{name}'s width"))
            )
            # A variable can borrow the value labels of an earlier one, named at the end of its line.
            latest = dict(labels.get(fold(line[66:72]), {}))
            titles[fold(name)], labels[fold(name)] = line[35:65].strip(), latest
        elif found := re.match(r" +(-?[0-9]{1,9}) +(\S.*)", line[:66]):
            latest[float(found[1])] = found[2].strip()
    country = re.search(r"Country code\s*:\s*([A-Z]{2})\b", text)
    return Dictionary(fields, titles, labels, f"{country[1]}SR" if country else "").checked()
