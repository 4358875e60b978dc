"""Each way of saving a table gives the clean table's women."""

import argparse
import gzip
import hashlib
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fertjax import FertjaxWarning, InputError
from fertjax.cli.table_options import add_table_options, table_options
from fertjax.data.histograms import Histograms, ParityClass
from fertjax.data.tables import TableOptions, read_histogram_table
from fertjax.runtime.output import csv_text

A = {"0": 30, "1": 50, "2": 80, "3+": 40}
B = {"0": 10, "1": 20, "2": 150, "3+": 320}
BOTH = {"A": A, "B": B}
ROWS = "A,0,30\nA,1,50\nA,2,80\nA,3+,40\nB,0,10\nB,1,20\nB,2,150\nB,3+,320\n"
LONG = "survey,parity,count\n" + ROWS
WIDE = "survey,0,1,2,3+\nA,30,50,80,40\nB,10,20,150,320\n"
PERCENT = "survey,0,1,2,3+\nA,15,25,40.0,20\nB,2,4,30,64\n"
pytestmark = pytest.mark.filterwarnings("error")


def read_tables(inputs, **options):
    parts = [read_histogram_table(given, TableOptions(**options)) for given in inputs]
    return parts[0] if len(parts) == 1 else Histograms.concatenate(parts)


def women(histograms):
    return {
        name: {str(parity): round(count, 6) for parity, count in histograms.classes(row).items()}
        for row, name in enumerate(histograms.surveys)
    }


def with_warnings(inputs, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FertjaxWarning)
        histograms = read_tables(inputs, **options)
    return histograms, "\n".join(str(warning.message) for warning in caught)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return with_warnings([tmp_path / "t.csv"], **options)

    return read


SILENT = {
    "long": LONG,
    "wide": WIDE,
    "per woman": "survey,ceb\n"
    + "".join(f"{name},{k}\n" * n for name, counts in BOTH.items() for k, n in counts.items()),
    **{name: LONG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    **{f"delimiter {mark!r}": LONG.replace(",", mark) for mark in (";", "\t", "|", " , ", "   ")},
    **{f"line end {end!r}": LONG.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,,\n")},
    **{top: LONG.replace("3+", top) for top in ("3 or more", "3 +", ">=3", "≥3", ">2", "three and over")},
    "full-width digits": LONG.replace("30", "３０").replace("3+", "３＋"),
    "rules and units": "```\n" + LONG.replace("A,0", ",(children),(women)\n-----\nA,0") + "```\n",
    "gzip": gzip.compress(LONG.encode()),
    "sep line": "sep=;\n" + LONG.replace(",", ";"),
    "other names": "Survey ID,Children Ever Born,Number of women\n" + ROWS,
    "titles": "Women by age, parity, and year\nParity\n\n" + LONG,
    "footnotes": LONG + "\nSource: DHS, 2010, table 5\n* provisional\nThe figures are those of the report\n",
    "note between": LONG.replace("B,0", "# the second survey\nB,0"),
    "totals": LONG.replace("B,0", "A,Total,200\nB,0") + "B,,500\nB,Mean,2.6\n",
    "grand total": LONG + "Total,,700\n",
    "grand total under parity": LONG + ",Total,700\n",
    "header again": LONG.replace("B,0", "survey,parity,count\nB,0"),
    "percent beside counts": "survey,parity,n,percent\n"
    + "".join(
        f"{s},{k},{n},{100 * n / sum(counts.values())}\n"
        for s, counts in BOTH.items()
        for k, n in counts.items()
    ),
    "long percent": "survey,parity,n,percent\n"
    + "".join(
        f"{s},{k},{sum(counts.values())},{100 * n / sum(counts.values())}\n"
        for s, counts in BOTH.items()
        for k, n in counts.items()
    ),
    "percent signs": "survey,0,1,2,3+,N\nA,15%,25%,40%,20%,200\nB,2 %,4 %,30 %,64 %,500\n",
    "wide totals": "survey,0,1,2,3+,Total\nA,30,50,80,40,200\nB,10,20,150,320,500\nTotal,40,70,230,360,700\n",
    "wide unnamed total": WIDE + ",40,70,230,360\n",
    "wide words": WIDE.replace("0,1,2,3+", "None,1 child,Two,3 or more children"),
    "wide prefixes": WIDE.replace("0,1,2,3+", "parity_0,parity_1,parity_2,parity_3plus"),
    "two-row header": "Survey,Children ever born,,,\n" + WIDE.replace("survey", ""),
    "unnamed first column": WIDE.replace("survey", ""),
    "xlsx": workbook(t=[["Title"], [], ["survey", 0, 1, 2, "3+"], ["A", *A.values()], ["B", *B.values()]]),
}
NOTICED = {
    "merged names": (
        LONG.replace("\nA,", "\n,")
        .replace("\nB,", "\n,")
        .replace(",0,30", "A,0,30")
        .replace(",0,10", "B,0,10"),
        "repeat the one above",
    ),
    "side by side": ("parity,A,B\n0,30,10\n1,50,20\n2,80,150\n3+,40,320\nTotal,200,500\n", "each of A, B"),
    "unknown row": (LONG + "B,Not stated,125\n", "125 women of unknown parity are left out of 'B' (20.0%)"),
    "blank parity": (LONG + "B,,125\n", "125 women of unknown parity"),
    "unknown column": ("survey,0,1,2,3+,DK\nA,30,50,80,40,7\nB,10,20,150,320,\n", "7 women of unknown"),
    "open in other words": (WIDE.replace("3+", "3 eller fler"), "'3 eller fler' is read as the class 3+"),
    "wrong total": (LONG + "B,Total,600\n", "500 against 600"),
    "other key": (LONG.replace("survey", "tribe"), "told apart by tribe"),
    "bare percent": (
        "survey,0,1,2,3+,Total,n\nA,15,25,40,20,100,200\nB,2,4,30,64,100,500\n",
        "as percentages",
    ),
    "shares": ("survey,n,0,1,2,3+\nA,200,.15,.25,.4,.2\nB,500,.02,.04,.3,.64\n", "as percentages"),
    "thousands": ("Women (in thousands)\n" + WIDE, "in thousands"),
    "notes sheet": (
        workbook(notes=[["Read me"]], t=[r.split(",") for r in WIDE.split()]),
        "only the sheet 't'",
    ),
}


@pytest.mark.parametrize("name", SILENT)
def test_a_variant_gives_the_clean_result(read, name):
    histograms, messages = read(SILENT[name])
    assert (women(histograms), list(histograms.carried), messages) == (BOTH, [], "")


@pytest.mark.parametrize("name", NOTICED)
def test_a_variant_gives_the_clean_result_with_a_notice(read, name):
    histograms, messages = read(NOTICED[name][0])
    assert women(histograms) == BOTH
    assert NOTICED[name][1] in messages
    assert "n" not in histograms.carried


REFUSED = [
    (LONG.replace("50\n", "-50\n", 1), r"row 3 \(survey 'A'\).*negative: '-50'"),
    (LONG.replace("80", "many"), "row 4.*not a number: 'many'"),
    (LONG.replace("80", "inf"), "row 4.*not a number"),
    (LONG.replace("80", ""), "row 4.*blank"),
    (LONG.replace("80", "1e11"), "row 4.*too large"),
    (LONG.replace("80", "9e9").replace("30", "9e9"), "row 2.*more women than the limit"),
    (LONG.replace("80", "1,080"), "row 4: it has more cells"),
    (LONG + "A,1,5\n", "row 10.*parity 1 is a duplicate of row 3"),
    (LONG + "A,5,5\n", r"row 10.*5 overlaps the class 3\+ of row 5"),
    (LONG + "C,0,0\nC,1,0\n", "row 10.*'C'.*empty"),
    (LONG + "C,,\n", "row 10.*'C'.*blank"),
    (LONG + "B,-1,4\n", "row 10.*negative"),
    (LONG + "B,2.5,4\n", "row 10.*not a number of children"),
    (LONG + "B,99,4\n", "row 10.*limit of 40.*--where 'parity!=99'"),
    *((LONG + f"B,{date},4\n", "row 10.*a date") for date in ("06-May", "5/6/2024", "45418", "05. Jun")),
    (LONG.replace("A,1", '"A,1'), "row 3: a quotation mark"),
    (LONG.replace("count", "stuff"), "row 1: there is no column 'count'.*--columns count="),
    (LONG.replace("parity", "stuff"), "row 1: there is no column 'parity'.*--columns parity="),
    (ROWS, "there is no column 'parity'"),
    ("survey,parity,count,Count\n" + ROWS, "row 1.*duplicates"),
    (
        "survey,year,parity,count\nA,1,0,5\nA,1,1,5\nA,2,0,5\nA,2,1,5\n",
        r"row 4.*--columns survey=survey\+year",
    ),
    (
        "survey;parity;count\nA;0;1.234\nA;1;870\n",
        "row 2: '1.234' may mean 1.234 .* or 1234 .*--decimal comma",
    ),
    ("survey;parity;count\nA;0;1.5\nA;1;2,5\nA;2;3,5\n", "row 2.*different decimal marks"),
    (WIDE + "A,1,2,3,4\n", "row 4.*duplicate of row 2"),
    (WIDE + "C,,,,\n", "row 4.*'C'.*empty"),
    (WIDE.replace("B,", "C,,,,\nB,"), "row 3.*'C'.*empty"),
    (WIDE.replace("150", "x"), "row 3.*under '2' is not a number"),
    (WIDE.replace("3+", "04-Mar"), "row 1.*a date"),
    ("0,1,2,,4+\n5,6,7,8,9\n", "row 1: column 4 has numbers and no name"),
    (WIDE.replace("3+", "2"), "row 1.*duplicates"),
    (PERCENT.replace("15,25", "15.5,24.5"), "row 2.*look like percentages.*--sample-size.*--values counts"),
    ("parity,count\n0,.2\n1,.3\n2+,.5\n", "look like percentages or shares"),
    ("parity,percent\n0,20\n1,30\n2+,50\n", "no sample size"),
    ("parity,percent,n\n0,20,9\n1,30,9\n2+,30,9\n", "sum to 80, not 100"),
    ("survey,parity,count\n", "no rows of data"),
    ("", "empty"),
    (bytes(range(256)), "neither text nor"),
    (b"PK\x03\x04 cut short", "cannot be read as an xlsx"),
    (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
    (gzip.compress(LONG.encode())[:-12], "cannot be read"),
    (workbook(t=[["parity", "count"], [0, 1], [pd.Timestamp("2024-05-06"), 4]]), "row 3.*a date"),
    (workbook(a=[[0, 1, 2], [5, 6, 7]], b=[[0, 1, 2], [5, 6, 7]]), "a, b each hold a table.*--sheet"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_input_is_refused_with_file_row_and_cause(read, content, message):
    with pytest.raises(InputError, match=r"t\.csv.*" + message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("parity;count\n0;1.234\n1+;870\n", {"decimal": "comma"}, {"0": 1234, "1+": 870}),
        ("parity;count\n0;1.234\n1+;870\n", {"decimal": "point"}, {"0": 1.234, "1+": 870}),
        ("parity;count\n0;1.234\n1+;870,5\n", {}, {"0": 1234, "1+": 870.5}),
        ('parity,count\n0,"1,234,567"\n1+,1\u202f870\n', {}, {"0": 1234567, "1+": 1870}),
        ("parity,count\n0,1\n1–2,2\n3 to 5,0\n7+,0\n", {}, {"0": 1, "1-2": 2, "3-5": 0, "6": 0, "7+": 0}),
        ("parity,count\n0,5\n1,6\n2,7\n", {}, {"0": 5, "1": 6, "2": 7}),
        ("parity,count\n0,5\n1,6\n2,7\n", {"top": "last"}, {"0": 5, "1": 6, "2+": 7}),
        ("parity,count\n0,5\n1,6\n2,7\n3+,1\n", {"top": 1}, {"0": 5, "1+": 14}),
        ("parity,count\n0,5\n1+,6\n98,7\n99,1\n", {"where": "parity!=98,99"}, {"0": 5, "1+": 6}),
        ("parity,count\n0,40\n1+,60\n", {"values": "counts"}, {"0": 40, "1+": 60}),
        ("parity,count,n\n0,40,100\n1+,60,100\n", {}, {"0": 40, "1+": 60}),
        ("parity,%\n0,40.5\n1+,59.5\n", {"sample_size": 200}, {"0": 81, "1+": 119}),
        ("parity,%\n0,40\n1+,60\nTotal,100\nNumber of women,50\n", {}, {"0": 20, "1+": 30}),
        ("a,b\n0,5\n1+,6\n", {"columns": {"parity": "A", "count": "b"}}, {"0": 5, "1+": 6}),
        ("children\n2\n0\n2\n1\n", {}, {"0": 1, "1": 1, "2": 2}),
        ("id,age,parity\n1,45,1\n2,20,0\n3,49,1\n4,47,0\n", {"where": "age=45-49"}, {"0": 1, "1": 2}),
        ("n,parity\n1,0\n2,1\n", {"columns": {"count": "none"}}, {"0": 1, "1": 1}),
        (
            workbook(a=[[0, 1, 2], [1, 1, 1]], b=[[0, 1, 2], [5, 1.234, 7]]),
            {"sheet": "B"},
            {"0": 5, "1": 1.234, "2": 7},
        ),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_what_is_proven_or_settled_by_an_option_is_read_in_silence(read, content, options, expected):
    histograms, messages = read(content, **options)
    assert (women(histograms), messages) == ({"t": expected}, "")


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("parity,count\n0,40\n1+,60\n", "sum to about 100 and are read as counts"),
        ("parity,count\n0,40.25\n1+,61.13\n", "sum to about 100 and are read as counts"),
        ("parity,count\n0,1.234\n1+,870\n", "--decimal comma"),
        ("0,1,2,3,4\n900,800,700,5,40\n", "give --top 4"),
        ("parity,count\n1,400\n2+,60\n", "parity 0 is not listed"),
        ("survey,0,1,2+\nA,5,,7\n", "the blank under '1'"),
        ("survey,0,1,2+\nA,5,-,7\n", "a dash is read as zero"),
        ("survey,0,1,2+,n\nA,30,30,43,500\nB,30,30,40,50\nC,30,30,40,50\n", "'A' miss 100 percent"),
        (LONG.replace("A,2", "a,2"), "differ only in spelling"),
        ("age,parity\n20,0\n45,0\n45,3\n", "women aged 20"),
        ("country,parity\nSN,0\nSN,0\nML,3\n", "--columns survey=country"),
        ("survey,year,parity,count\nA,1990,0,5\nA,1991,1,5\n", "year varies"),
    ],
)
def test_what_may_be_a_misreading_is_said(read, content, notice):
    assert notice in read(content)[1]


def test_a_code_page_is_guessed_aloud_and_can_be_given(read):
    text = LONG.replace("A", "Россия").encode("cp1251")
    assert "--encoding" in read(text)[1]
    histograms, messages = read(text, encoding="cp1251")
    assert (histograms.surveys, messages) == (("Россия", "B"), "")
    assert read(LONG.replace("A", "Côte").encode("cp1252"))[0].surveys == ("Côte", "B")
    one_stray_byte = LONG.replace("A", "Côte").encode().replace("ô".encode(), b"\xf4", 1)
    assert read(one_stray_byte)[0].surveys == ("Côte", "B")


def test_each_survey_of_a_wide_table_has_its_own_top_class(read):
    histograms, messages = read("survey,0,1,2,2+,3+\nA,1,2,,3,\nB,4,5,6,,7\n")
    assert (histograms.top.tolist(), histograms.counts.tolist(), messages) == (
        [2, 3],
        [[1, 2, 3, 0], [4, 5, 6, 7]],
        "",
    )


def test_weighted_women_are_scaled_to_the_effective_sample_size(read):
    text = "parity,weight\n0,1\n0,1\n2,4\n"  # Kish's size is 6 ** 2 / 18.
    assert read(text)[0].counts[0] == pytest.approx([2 / 3, 0, 4 / 3])
    assert read(text, columns={"weight": "none"})[0].counts.tolist() == [[2, 0, 1]]


def test_codes_stay_text_and_numbers_become_numbers(read):
    text = "survey;Country;YEAR;code;wealth;0;1+\n007;NA;1986;01;0,5;1;2\nNA;NA;;12;NA;3;4\n"
    histograms, _ = read(text)
    assert histograms.surveys == ("007", "NA")
    assert csv_text(histograms.carried) == "country,year,code,wealth\nNA,1986,01,0.5\nNA,,12,\n"
    assert histograms.carried.dtypes.astype(str).tolist() == ["string", "Int64", "string", "Float64"]


def test_a_partly_synthetic_survey_keeps_its_label(read):
    text = "survey,provenance,parity,count\nA,real,0,1\nA,Synthetic,1,1\nB,,0,1\n"
    assert read(text)[0].synthetic.tolist() == [True, False]


def test_bad_surveys_can_be_skipped_but_not_all_of_them(read):
    histograms, messages = read(LONG.replace("80", "x"), skip_bad=True)
    assert women(histograms) == {"B": B}
    assert "skipped" in messages and "row 4" in messages
    with pytest.raises(InputError, match="row 4"):
        read(LONG.replace("80", "x").replace("150", "x"), skip_bad=True)


def test_headings_name_the_rows_beneath_them(read):
    text = "year,0,1,2+\nUrban\nOld\n1990,1,2,3\nYoung\n1990,4,5,6\nRural\nOld\n1990,7,8,9\n"
    assert read(text)[0].surveys == ("Urban, Old, 1990", "Urban, Young, 1990", "Rural, Old, 1990")
    assert read(text, where="section=Rural, Old")[0].counts.tolist() == [[7, 8, 9]]


def test_dataframes_read_like_files():
    long = pd.read_csv(io.StringIO(LONG))
    wide = long.pivot(index="survey", columns="parity", values="count")
    for frame in (long, long[::-1], long.set_index(["survey", "parity"]), wide, wide.rename_axis(None)):
        assert women(read_tables([frame])) == BOTH
    with pytest.raises(InputError, match=r"DataFrame, row 2 .*blank"):
        read_tables([long.replace({80: np.nan})])


def test_inputs_are_joined_with_their_checksums(tmp_path):
    (tmp_path / "a.csv").write_text(WIDE)
    histograms = read_tables([tmp_path / "a.csv", "example:senegal", "example:gss"])
    assert len(histograms) == 2 + 9 + 14
    assert histograms.sources[0].sha256 == hashlib.sha256((tmp_path / "a.csv").read_bytes()).hexdigest()
    assert histograms.sources[1].name == "example:senegal"
    assert (histograms.surveys[2], histograms.n[2], histograms.top[-1]) == ("SN1986", 271, 8)


@pytest.mark.parametrize(
    ("name", "message"),
    [("example:table-s2", "example:study313"), ("example:x", "example:gss"), ("no/such.csv", "No such file")],
)
def test_what_is_no_histogram_table_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        read_tables([name])


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("limits.MAX_BYTES", LONG),
        ("limits.MAX_BYTES", gzip.compress(b"0" * 999)),
        ("limits.MAX_CELLS", LONG * 3),
        ("limits.MAX_COLUMNS", "1," * 60),
        ("tables.keys.MAX_SURVEYS", WIDE + "".join(f"s{k},1,2,3,4\n" for k in range(60))),
    ],
    ids=["bytes", "unpacked", "cells", "columns", "surveys"],
)
def test_a_size_past_a_limit_is_refused(read, monkeypatch, limit, content):
    monkeypatch.setattr(f"fertjax.data.{limit}", 50)
    with pytest.raises(InputError, match="limit of"):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"top": 0},
        {"top": "x"},
        {"values": "x"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"sample_size": np.nan},
        {"columns": {"x": "y"}},
    ],
)
def test_a_bad_option_is_refused_by_its_flag(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).replace("_", "-")):
        TableOptions(**options)


def test_flags_become_options():
    add_table_options(parser := argparse.ArgumentParser())
    given = table_options(parser.parse_args(["--columns", "survey=a+b,count=c", "--top", "12+"]))
    assert TableOptions(**given) == TableOptions(columns={"survey": "a+b", "count": "c"}, top=12)


def test_the_119_real_histograms_match_a_plain_reading(reference_data):
    paths = sorted((reference_data / "histograms").glob("*.csv"))
    by_survey = women(with_warnings(paths)[0])
    plain = pd.concat(pd.read_csv(path, dtype={"parity": str}) for path in paths)
    assert len(by_survey) == 119
    assert [by_survey[row.survey].get(row.parity, 0) for row in plain.itertuples()] == pytest.approx(
        list(plain["count"])
    )


def test_the_published_workbook(reference_data):
    path = reference_data / "awkward" / "h2.xlsx"
    with pytest.raises(InputError, match=r"row 40.*'N'.*--skip-bad"):
        with_warnings([path])
    histograms, messages = with_warnings([path], skip_bad=True)
    first = women(histograms)["All Marital Statuses, Women 45 to 50, 2018"]
    assert list(first) == ["0", "1", "2", "3", "4", "5-6", "7+"]
    assert first["0"] == pytest.approx(12524 * 0.154, rel=2e-3)
    assert (len(histograms), messages.count("skipped")) == (91, 8)
    assert "1977' miss 100 percent" in messages and "in thousands" in messages


def test_the_census_tables_as_published(reference_data):
    kenya = reference_data / "awkward" / "kenya1989_women_by_age_parity.csv"
    assert "--where 'ages=45-49'" in with_warnings([kenya])[1]
    histograms, messages = with_warnings([kenya], where="ages=45-49")
    assert histograms.n.tolist() == [279_360] and "4.4%" in messages
    by_race = reference_data / "awkward" / "frequency_table_by_race_year.csv"
    assert "--top 12" in with_warnings([by_race])[1]
    histograms, _ = with_warnings([by_race], top=12)
    assert histograms.top.tolist() == [12] * 8
    assert histograms.n.sum() == pd.read_csv(by_race)["n"].sum()


@st.composite
def classes(draw):
    edges = [0, *sorted(draw(st.sets(st.integers(1, 40), min_size=1, max_size=8)))]
    highs = [*(edge - 1 for edge in edges[1:]), draw(st.sampled_from([None, edges[-1]]))]
    return {ParityClass(*pair): draw(st.floats(200, 1e6)) for pair in zip(edges, highs, strict=True)}


@given(
    st.dictionaries(st.sampled_from(["=1+1", "007", "NA", "a,b", 'a"b', "-x", "'=é"]), classes(), min_size=1)
)
def test_what_we_write_reads_back(tmp_path_factory, surveys):
    written = Histograms.from_classes(surveys)
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_text(csv_text(written.to_frame()), encoding="utf-8")
    assert women(with_warnings([path])[0]) == women(written)


PIECES = [
    *(piece.encode() for piece in ',,,;\t\n\n\n\r" .-+%0129'),
    *(
        piece.encode()
        for piece in ("Total", "n", "survey", "parity", "weight", "1e999", "5-6", "NA", "1.234", "\n,")
    ),
    *(b"\xff", b"\0", b""),
]
SEEDS = [
    content.encode() if isinstance(content, str) else content
    for content in (
        *SILENT.values(),
        *(pair[0] for pair in NOTICED.values()),
        "year,ceb,weight\n1,2,1\n1,2,3\n2,0,1\n",
    )
    if len(content) < 1000
]


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from(SEEDS)))
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.sampled_from([0, 1, 2, 9, 200]))] = draw(st.sampled_from(PIECES))
    return bytes(data)


@settings(max_examples=500)
@given(
    st.one_of(damaged(), damaged(), st.binary()),
    st.sampled_from(
        [{}, {"skip_bad": True}, {"top": "last"}, {"top": 2, "sample_size": 9, "skip_bad": True}]
    ),
)
def test_any_bytes_give_a_result_or_a_refusal(tmp_path_factory, data, options):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(data)
    try:
        histograms, _ = with_warnings([path], **options)
    except InputError as error:
        assert "fuzzed.csv" in str(error)
    else:
        assert np.isfinite(histograms.counts).all() and (histograms.counts >= 0).all()
        assert (histograms.n > 0).all() and len(histograms.carried) == len(set(histograms.surveys))
