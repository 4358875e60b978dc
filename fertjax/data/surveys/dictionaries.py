"""The dictionaries that say where a flat file's variables stand: CSPro, SPSS, Stata, WFS and DDI.

A label that cannot be understood is passed over. A position that cannot be understood is a fault.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from defusedxml import ElementTree

from fertjax.data.limits import MAX_FIELDS
from fertjax.data.surveys.sheet import variable_key

MAX_RECORD = 1_000_000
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


def parse_int(text: str | None, what: str) -> int:
    """A position or a count in a dictionary, as a number."""
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*", text or ""):
        raise DictionaryError(f"{what} is {text!r}, not a whole number")
    return int(text or "")


def parse_range(name: str, first: str | None, last: str | None) -> tuple[int, int]:
    """The start and the width of a variable that runs from column `first` to column `last`."""
    start = parse_int(first, f"{name}'s start")
    return start, parse_int(last, f"{name}'s end") - start + 1


def parse_cspro(text: str) -> Dictionary:
    """The layout in a .dcf file: sections in square brackets, each with lines of the form Key=value."""
    sections = re.split(r"^[ \t]*\[(\w+)\][ \t]*$", text, flags=re.MULTILINE)[1:]
    kinds = [kind.lower() for kind in sections[::2]]
    if kinds.count("record") > 1:
        raise DictionaryError(HIERARCHICAL)
    fields: list[Field] = []
    titles: dict[str, str] = {}
    labels: dict[str, dict[float, str]] = {}
    value_labels: dict[float, str] = {}
    for kind, body in zip(kinds, sections[1::2], strict=True):
        if kind == "valueset":
            for code, label in re.findall(r"^[ \t]*Value=(-?[0-9]{1,15});(.*)$", body, flags=re.MULTILINE):
                value_labels.setdefault(float(code), label.strip())
        elif kind == "item":
            pairs = (line.partition("=") for line in body.splitlines())
            item = {key.strip().lower(): value.strip() for key, _, value in pairs}
            name = item.get("name")
            value_labels = {}
            if not name:
                raise DictionaryError("an [Item] has no Name")
            start = parse_int(item.get("start"), f"{name}'s Start")
            width = parse_int(item.get("len"), f"{name}'s Len")
            occurrences = parse_int(item.get("occurrences", "1"), f"{name}'s Occurrences")
            decimals = parse_int(item.get("decimal", "0"), f"{name}'s Decimal")
            if len(fields) + occurrences > MAX_FIELDS:
                raise DictionaryError(f"it lists more than {MAX_FIELDS:,} variables")
            for k in range(occurrences):
                column = name if occurrences == 1 else f"{name}_{k + 1:0{len(str(occurrences))}}"
                is_text = item.get("datatype", "").lower() == "alpha"
                fields.append(Field(column, start + k * width, width, is_text, decimals))
                titles[variable_key(column)] = item.get("label", "")
                labels[variable_key(column)] = value_labels
    return Dictionary(fields, titles, labels).checked()


_QUOTED = r"""(?:"[^"\n]*")+|(?:'[^'\n]*')+"""
_SPSS_FIELD = re.compile(r"\s*([A-Za-z@][\w$.@#]*)\s+(\d+)(?:\s*-\s*(\d+))?(?:\s*\(\s*(\w+)\s*\))?")


def parse_spss(text: str) -> Dictionary:
    """The layout in a .sps file: DATA LIST with a column range for each variable, and then the labels."""
    block = _spss_command(text, r"DATA\s+LIST")
    head, _, body = re.sub(_QUOTED, "", block).partition("/")
    if not body:
        raise DictionaryError("it has no DATA LIST with column ranges")
    if re.search(r"RECORDS\s*=\s*(?!1\b)\d", head, re.I) or re.search(r"(?im)^[ \t]*RECORD\s+TYPE", text):
        raise DictionaryError(HIERARCHICAL)
    body = re.sub(r"^\s*1\s", "", body).rstrip()
    fields, at = [], 0
    while match := _SPSS_FIELD.match(body, at):
        name, first, last, form = match.groups("")
        start, width = parse_range(name, first, last or first)
        decimals = parse_int(form, f"{name}'s decimals") if form.isdigit() else 0
        fields.append(Field(name, start, width, form.upper() == "A", decimals))
        at = match.end()
    if at < len(body):
        raise DictionaryError(f"its DATA LIST cannot be read from {body[at:].strip()[:30]!r} on")
    titled = re.findall(
        rf"(?<![\w$])([A-Za-z][\w$]*)\s+({_QUOTED})", _spss_command(text, r"VARIABLE\s+LABELS?")
    )
    labels: dict[str, dict[float, str]] = {}
    value_labels: dict[float, str] = {}
    tokens = rf"(-?[0-9]{{1,15}})\s+({_QUOTED})|{_QUOTED}|(/)|([A-Za-z][\w$]*)"
    for code, label, slash, name in re.findall(tokens, _spss_command(text, r"VALUE\s+LABELS?")):
        if slash:
            value_labels = {}
        elif name:
            labels[variable_key(name)] = value_labels
        elif code:
            value_labels[float(code)] = label[1:-1]
    return Dictionary(fields, {variable_key(name): title[1:-1] for name, title in titled}, labels).checked()


def _spss_command(text: str, words: str) -> str:
    """A command's text, up to its full stop or, where that was forgotten, the next command."""
    end = r"\.[ \t]*$|^[ \t]*(?:VARIABLE\s+LABEL|VALUE\s+LABEL|MISSING\s+VALUE|EXECUTE)|\Z"
    match = re.search(rf"^[ \t]*{words}\b(.*?)(?:{end})", text, flags=re.I | re.MULTILINE | re.DOTALL)
    return match[1] if match else ""


_TYPE = r"(?:(byte|int|long|float|double|numeric|str\w*)\s+)?"
_INFIX = re.compile(rf"{_TYPE}(\w+)\s+(?:(\d+)\s*:\s*)?(\d+)(?:\s*-\s*(\d+))?")
_INFILE = re.compile(
    rf"_column\(\s*(\d+)\s*\)\s*{_TYPE}(\w+)(?:\s*:\s*\w+)?\s+%(\d+)(?:\.(\d+))?([a-zA-Z])(?:\s+\"(.*)\")?"
)


def parse_stata(text: str, do_file: str = "") -> Dictionary:
    """The layout in a .dct file of the infix or the infile form, with the labels of its .do file."""
    opening = re.search(r"\bdictionary\b[^{]{0,1000}\{", text)
    if not opening or "}" not in text[opening.end() :]:
        raise DictionaryError("it has no 'dictionary { ... }'")
    fields, titles = [], {}
    for line in map(str.strip, text[opening.end() : text.rindex("}")].splitlines()):
        if match := _INFILE.fullmatch(line):
            first, _, name, length, decimals, form, title = match.groups("")
            place = parse_int(first, f"{name}'s start"), parse_int(length, f"{name}'s width")
            fields.append(Field(name, *place, form in "sS", parse_int(decimals or "0", f"{name}'s decimals")))
            titles[variable_key(name)] = title
        elif match := _INFIX.fullmatch(line):
            kind, name, record, first, last = match.groups("")
            if record not in ("", "1"):
                raise DictionaryError(HIERARCHICAL)
            start, width = parse_range(name, first, last or first)
            fields.append(Field(name, start, width, kind.startswith("str")))
        elif re.fullmatch(r"_lines?\(\s*(?!1\b)\d+\s*\)|_newline.*", line):
            raise DictionaryError(HIERARCHICAL)
        elif line and not re.fullmatch(
            r"\*.*|1\s+(first)?lines?|_lines?\(1\)|_firstline(offile)?\(1\)|_lrecl\(\d+\)", line
        ):
            raise DictionaryError(f"its line {line[:40]!r} gives no variable and position")
    sets: dict[str, dict[float, str]] = {}
    for name, body in re.findall(r'label\s+define\s+(\w+)((?:\s+-?\d+\s+"[^"\n]*")+)', do_file):
        pairs = re.findall(r'(-?\d+)\s+"([^"\n]*)"', body)
        sets.setdefault(name, {}).update({float(code): label for code, label in pairs})
    uses = re.findall(r"label\s+values\s+(\w+)\s+(\w+)", do_file)
    return Dictionary(fields, titles, {variable_key(name): sets.get(key, {}) for name, key in uses}).checked()


def parse_wfs(text: str) -> Dictionary:
    """The layout in a World Fertility Survey .dct file, whose own entries stand in fixed columns."""
    fields: list[Field] = []
    titles: dict[str, str] = {}
    labels: dict[str, dict[float, str]] = {}
    value_labels: dict[float, str] = {}
    for line in text.splitlines():
        if re.match(r"[A-Z]", line):
            name = line[:6].strip()
            start = parse_int(line[9:13], f"{name}'s start")
            fields.append(Field(name, start, parse_int(line[14:16], f"{name}'s width")))
            # A variable can borrow the value labels of an earlier one, named at the end of its line.
            value_labels = dict(labels.get(variable_key(line[66:72]), {}))
            titles[variable_key(name)], labels[variable_key(name)] = line[35:65].strip(), value_labels
        elif match := re.match(r" +(-?[0-9]{1,9}) +(\S.*)", line[:66]):
            value_labels[float(match[1])] = match[2].strip()
    country = re.search(r"(?i:Country code)\s*:\s*([A-Z]{2})\b", text)
    return Dictionary(fields, titles, labels, f"{country[1]}SR" if country else "").checked()


def parse_ddi(content: bytes) -> Dictionary:
    """The layout in an IPUMS extract's DDI codebook. `about` is its collection, such as "IPUMS USA"."""
    try:
        root = ElementTree.fromstring(content)
    except (ParseError, ValueError, LookupError) as error:
        raise DictionaryError(
            f"it is not plain, well-formed XML ({error}); save the DDI link itself"
        ) from error
    structure = root.find(".//{*}fileStrc")
    if structure is not None and structure.get("type") == "hierarchical":
        raise DictionaryError("it describes a hierarchical extract; ask IPUMS for a rectangular one")
    fields, titles, labels = [], {}, {}
    for variable in root.iterfind(".//{*}dataDscr/{*}var"):
        name = variable.get("name") or variable.get("ID")
        place, form = variable.find("{*}location"), variable.find("{*}varFormat")
        if not name or place is None:
            raise DictionaryError(f"the variable {name} has no name or no location")
        start, width = parse_range(name, place.get("StartPos"), place.get("EndPos"))
        is_text = form is not None and form.get("type") == "character"
        decimals = parse_int(variable.get("dcml", "0"), f"{name}'s decimals")
        fields.append(Field(name, start, width, is_text, decimals))
        titles[variable_key(name)] = variable.findtext("{*}labl", "")
        classes = (
            (entry.findtext("{*}catValu", "").strip(), entry.findtext("{*}labl", "").strip())
            for entry in variable.iterfind("{*}catgry")
        )
        labels[variable_key(name)] = {
            float(code): text for code, text in classes if re.fullmatch(r"-?[0-9]+", code)
        }
    return Dictionary(fields, titles, labels, root.findtext(".//{*}serName", "")).checked()
