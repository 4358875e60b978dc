"""Made-up women whose every answer is known, and the files in which survey programmes would publish them."""

import random
import warnings
import zipfile
from collections import Counter
from typing import NamedTuple

import pandas as pd
import pyreadstat

from fertjax import FertjaxWarning
from fertjax.data.inputs import gather_surveys, raise_or_skip_faults
from fertjax.data.survey_options import SurveyOptions, as_list, sort_options


class Woman(NamedTuple):
    cluster: int
    line: int
    weight: float
    interview: int
    born: int
    urban: bool
    education: int
    married: bool
    births: list[int]
    alive: list[bool]

    @property
    def age(self):
        return (self.interview - self.born) // 12


def population(n=240, seed=0, interview=1386):
    rng = random.Random(seed)
    women = []
    for k in range(n):
        cluster, seen = k % 12 + 1, interview + rng.randrange(3)
        born = seen - rng.choice([rng.randrange(180, 600), rng.randrange(540, 600)])
        married, births, date = rng.random() < 0.85, [], born + 200 + rng.randrange(80)
        while married and date <= seen and len(births) < 9 and rng.random() < 0.88:
            births += [date] * (2 if rng.random() < 0.05 else 1)
            date += rng.randrange(10, 70)
        alive = [rng.random() < 0.85 for _ in births]
        weight = rng.randrange(400, 2000) / 1000
        women.append(
            Woman(
                cluster,
                k // 12 + 1,
                weight,
                seen,
                born,
                cluster <= 4,
                rng.randrange(4),
                married,
                births,
                alive,
            )
        )
    return women


WOMEN = population()


def dhs_frame(women=WOMEN, recode="ZZ6", shift=0):
    """An individual recode, with the latest birth in the first slot."""
    rows = []
    for w in women:
        row = {
            "caseid": f"{w.cluster:8} 1{w.line:3}",
            "v000": recode,
            "v001": w.cluster,
            "v005": round(w.weight * 1e6),
            "v008": w.interview - shift,
            "v011": w.born - shift,
            "v012": w.age,
            "v021": w.cluster,
            "v022": (w.cluster - 1) // 4 + 1,
            "v025": 1 if w.urban else 2,
            "v106": w.education,
            "v130": w.line % 3 + 1,
            "v190": w.line % 5 + 1,
            "v201": len(w.births),
            "v501": int(w.married),
        }
        for slot in range(1, 11):
            used = slot <= len(w.births)
            row[f"b3_{slot:02}"] = w.births[-slot] - shift if used else float("nan")
            row[f"b5_{slot:02}"] = int(w.alive[-slot]) if used else float("nan")
        rows.append(row)
    return pd.DataFrame(rows)


def births_recode(women=WOMEN):
    frame = dhs_frame(women)
    mothers = frame.drop(columns=frame.filter(regex="^b").columns).to_dict("records")
    pairs = zip(mothers, women, strict=True)
    return pd.DataFrame([row | {"b3": date} for row, w in pairs for date in reversed(w.births)])


def write(frame, path, **labels):
    path.parent.mkdir(parents=True, exist_ok=True)
    writers = {".dta": pyreadstat.write_dta, ".sav": pyreadstat.write_sav, ".xpt": pyreadstat.write_xport}
    if path.suffix.lower() in writers:
        writers[path.suffix.lower()](frame, str(path), **labels)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path, index=False)
    return path


def write_flat(frame, path):
    """Write fixed columns, and give each variable's name, first and last column and whether it is text."""
    layout, columns, start = [], [], 1
    for name, values in frame.items():
        text = not pd.api.types.is_numeric_dtype(values)
        cells = [value if text else "" if pd.isna(value) else str(int(value)) for value in values]
        width = 4 if name.startswith("b3") else max(1, *map(len, cells))
        columns.append([cell.rjust(width) for cell in cells])
        layout.append((name, start, start + width - 1, text))
        start += width
    path.write_text("".join("".join(cells) + "\n" for cells in zip(*columns, strict=True)))
    return layout


def cspro_dictionary(layout):
    text = "[Dictionary]\nVersion=CSPro 6.1\nName=ZZIR\nRecordTypeLen=0\n\n[Record]\nName=RECORD1\n"
    for name, first, last, is_text in layout:
        stem, _, slot = name.upper().partition("_")
        if slot in ("", "01"):
            text += f"\n[Item]\nLabel=About {stem}\nName={stem}\nStart={first}\nLen={last - first + 1}\n"
            text += "DataType=Alpha\n" * is_text + "Occurrences=10\n" * bool(slot)
        if name == "v130":
            text += "\n[ValueSet]\nName=V130_VS1\nValue=1;Église\nValue=2;Other\nValue=3;Other\nValue=4:9\n"
    return text


def spss_dictionary(layout):
    lines = [f" {name.upper().replace('_', '$'):9} {a}-{b} {'(A)' * text}" for name, a, b, text in layout]
    return (
        "DATA LIST FILE='C:\\DHS/ZZIR.DAT' RECORDS=1\n /\n" + "\n".join(lines) + "\n.\n"
        'VARIABLE LABELS\n  V130 "Religion"\n /V201 "Children ever born"\n.\n'
        'VALUE LABELS\n  V130\n    1 "Église"\n    2 "Other"\n    3 "Other"\n'
        ' /V025\n    1 "Urban"\n.\nEXECUTE.\n'
    )


def stata_dictionary(layout):
    lines = [f"  {'str' if text else 'int'} {name} 1: {a}-{b}" for name, a, b, text in layout]
    return 'infix dictionary using "ZZIR.DAT" {\n1 lines\n' + "\n".join(lines) + "\n}\n"


def wfs_dictionary(layout, labels=None):
    lines = ['$TITLE "Data dictionary"', "* A comment", "( Country code : LS    *"]
    for name, first, last, _ in layout:
        lines.append(f"{name.upper():9}{first:4} {last - first + 1:2}{'':19}About {name}")
        lines += [f"{'':35}{code:4} {label}" for code, label in (labels or {}).get(name, {}).items()]
    return "\n".join(lines) + "\n"


def ddi_codebook(layout, series, labels=None, structure="rectangular"):
    variables = ""
    for name, first, last, _ in layout:
        classes = "".join(
            f"<catgry><catValu>{code:02}</catValu><labl>{label}</labl></catgry>"
            for code, label in (labels or {}).get(name, {}).items()
        )
        variables += (
            f'<var ID="{name.upper()}" name="{name.upper()}" dcml="{2 * (name in ("perwt", "slwt"))}">'
            f'<location StartPos="{first}" EndPos="{last}"/><labl>{name}</labl>{classes}</var>\n'
        )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<codeBook xmlns="ddi:codebook:2_5"><stdyDscr><citation>'
        f"<serStmt><serName>{series}</serName></serStmt></citation></stdyDscr><fileDscr><fileTxt>"
        f'<fileStrc type="{structure}"/></fileTxt></fileDscr><dataDscr>{variables}</dataDscr></codeBook>'
    )


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, bytes | str) else content.read_bytes())
    return path


def with_warnings(function, *arguments, **options):
    """A call's result, and all that it warned of as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    assert all(warning.category is FertjaxWarning for warning in caught), [str(w.message) for w in caught]
    return result, "\n".join(str(warning.message) for warning in caught)


def read_histories(surveys, columns=(), **options):
    """A record for each survey, read as every command reads them."""
    (reading,) = sort_options(options, SurveyOptions)
    records, faults = gather_surveys(surveys, reading, as_list(columns))
    raise_or_skip_faults(faults, any_good=bool(records), skip_bad=reading.skip_bad)
    return records


def read_one(given, columns=(), **options):
    (survey,), messages = with_warnings(read_histories, given, columns, **options)
    return survey, messages


def histories_of(survey):
    return [survey.births.date[survey.births.mother == row].tolist() for row in range(len(survey))]


def assert_holds(survey, women=WOMEN):
    assert survey.age.tolist() == [w.age for w in women]
    assert survey.parity.tolist() == [len(w.births) for w in women]
    assert survey.interview.tolist() == [w.interview for w in women]
    assert survey.born.tolist() == [w.born for w in women]
    assert histories_of(survey) == [w.births for w in women]
    assert survey.complete.all()


def labels_of(survey, name):
    trait = survey.trait(name)
    return [trait.labels[place] if place >= 0 else None for place in trait.class_index]


def counts_of(table):
    return Counter({parity: n for parity, n in zip(table["parity"], table["count"], strict=True) if n})
