"""A small file that would take minutes or gigabytes is refused, in a process that has neither."""

import bz2
import gzip
import io
import struct
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import fertjax

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits on a process")

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
from fertjax.cli import main
sys.exit(main())
"""
TABLE = [["survey", "parity", "count"], *(["a", parity, 100] for parity in range(4))]
WOMEN = pd.DataFrame({"v008": 1400, "v011": [830, 840], "v012": 46, "v201": [0, 3], "v005": 10**6})


def zipped(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def edited(data, part, before, added):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert before in parts[part]
    return zipped(parts | {part: parts[part].replace(before, added + before)})


def xlsx(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in TABLE:
        book.active.append(row)
    book.save(stream)
    return edited(stream.getvalue(), "xl/worksheets/sheet1.xml", b"</sheetData>", rows)


def formatted_to_the_edge(rows):
    return xlsx(b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (row, row) for row in range(6, 6 + rows)))


def ods(rows, columns):
    stream = io.BytesIO()
    pd.DataFrame(TABLE[1:], columns=TABLE[0]).to_excel(stream, engine="odf", index=False)
    cell = (
        b'<table:table-cell table:number-columns-repeated="%d" office:value-type="float" office:value="1"/>'
    )
    row = b'<table:table-row table:number-rows-repeated="%d">%s</table:table-row>' % (rows, cell % columns)
    return edited(stream.getvalue(), "content.xml", b"</table:table>", row)


def xls_with_far_corners():
    import xlwt

    book, stream = xlwt.Workbook(), io.BytesIO()
    for number in range(20):
        sheet = book.add_sheet(f"s{number}")
        sheet.write(0, 0, 1)
        sheet.write(65_535, 255, 1)
    book.save(stream)
    return stream.getvalue()


def rds(body):
    return b"X\n" + struct.pack(">4i", 3, 0x40300, 0x30500, 5) + b"UTF-8" + body


def r_sequence(length):
    """How R stores 1:length, in a few bytes."""

    def symbol(name):
        return struct.pack(">4i", 2, 1, 0x40009, len(name)) + name

    kind = symbol(b"compact_intseq") + symbol(b"base") + struct.pack(">5i", 2, 13, 1, 13, 254)
    return rds(struct.pack(">i", 238) + kind + struct.pack(">2i3di", 14, 3, length, 1, 1, 254))


def parquet(table):
    from pyarrow import parquet

    stream = io.BytesIO()
    parquet.write_table(table, stream, compression="zstd", store_schema=False, row_group_size=10**8)
    return stream.getvalue()


def parquet_of_one_woman(times):
    import pyarrow

    return parquet(pyarrow.table(dict.fromkeys(WOMEN, pyarrow.array(np.ones(times, np.int8)))))


def parquet_of_one_long_text(times):
    import pyarrow

    texts = pyarrow.DictionaryArray.from_arrays(np.zeros(times, np.int32), ["x" * 100_000])
    return parquet(pyarrow.table({"note": texts}))


def stata_that_declares(rows):
    stream = io.BytesIO()
    WOMEN.to_stata(stream, write_index=False, version=114)
    data = stream.getvalue()
    return data[:6] + struct.pack("<i", rows) + data[10:]


def parquet_of_many_births():
    import pyarrow

    names = [*WOMEN, *(f"b3_{slot}" for slot in range(200))]
    return parquet(pyarrow.table(dict.fromkeys(names, pyarrow.array(np.ones(10**6, np.int8)))))


def spss_that_declares(rows):
    with tempfile.TemporaryDirectory() as folder:
        pyreadstat.write_sav(WOMEN.assign(**{f"b3_{slot}": 1200 for slot in range(40)}), f"{folder}/a.sav")
        data = Path(folder, "a.sav").read_bytes()
    return data[:80] + struct.pack("<i", rows) + data[84:]


FILES = {
    "women.sav": (lambda: spss_that_declares(9_000_000), "cut short"),
    "blank.csv.gz": (lambda: gzip.compress(b"parity,count" + b"\n" * 25_000_000), "more rows than the limit"),
    "brackets.csv": (lambda: b"parity,count\n0,1\n1" + b"(" * 120_000 + b",5\n", "row 3"),
    "spaces.csv": (lambda: b"parity,count\n0,1\n1,1" + b" " * 120_000 + b"x\n", "row 3"),
    "births.parquet": (parquet_of_many_births, "unpacks past the limit"),
    "edge.xlsx": (lambda: formatted_to_the_edge(200_000), "more cells than the limit"),
    "row.xlsx": (lambda: xlsx(b"<row>" + b"<c/>" * 30_000_000 + b"</row>"), "unpacks past the limit"),
    "far.xlsx": (lambda: xlsx(b'<row r="2000000000"><c><v>1</v></c></row>'), "limit of 1,048,576 rows"),
    "commas.csv.gz": (lambda: gzip.compress(b"," * 250_000_000), "longer than the limit"),
    "commas.csv": (lambda: b"ab," * 20_000_000, "row 1: it is longer than the limit"),
    "quoted.csv.gz": (lambda: gzip.compress(b'"\n",ab,' * 2_000_000), "longer than the limit"),
    "women.csv.gz": (
        lambda: gzip.compress(b"v008,v011,v201\n" + b"\n" * 250_000_000),
        "more rows than the limit",
    ),
    "women.csv": (lambda: b"v008,v011,v201" + b",a" * 1_000_000, "more columns than the limit"),
    "women.zip": (lambda: zipped({"a.csv": b"v008,v011,v201" + b"," * 250_000_000}), "longer than the limit"),
    "repeated.ods": (lambda: ods(20_000, 4_000), "limit"),
    "corners.xls": (xls_with_far_corners, "limit for a file of its size"),
    "sequence.rds": (lambda: gzip.compress(r_sequence(2 * 10**9)), "limit for a file of its size"),
    "nulls.rds": (
        lambda: bz2.compress(rds(struct.pack(">2i", 19, 3 * 10**6) + struct.pack(">i", 254) * 3 * 10**6)),
        "limit for a file of its size",
    ),
    "women.parquet": (lambda: parquet_of_one_woman(30_000_000), "more rows than the limit"),
    "text.parquet": (lambda: parquet_of_one_long_text(100_000), "header"),
    "women.dta": (lambda: stata_that_declares(2 * 10**9), "more rows than the limit"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_costly_file_is_refused_cheaply(name, tmp_path):
    make, message = FILES[name]
    (tmp_path / name).write_bytes(make())
    command = [sys.executable, "-c", CAPPED, "tabulate", name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert done.stderr.startswith(f"fertjax: error: {name}")
    assert message in done.stderr


def test_a_table_whose_rows_are_formatted_to_the_sheets_edge_is_read(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(formatted_to_the_edge(500))
    assert fertjax.tabulate(tmp_path / "a.xlsx", values="counts")["count"].tolist() == [100] * 4


@pytest.mark.parametrize("name", ["a.csv.gz", "a.parquet"])
def test_a_table_that_was_expanded_to_a_row_for_each_woman_is_no_bomb(name, tmp_path):
    counts = [300_000, 500_000, 900_000]
    women = pd.DataFrame({"wave": "the census of 1960", "age": 47, "ceb": np.repeat([0, 1, 2], counts)})
    women.to_parquet(tmp_path / name) if "parquet" in name else women.to_csv(tmp_path / name, index=False)
    table = fertjax.tabulate(tmp_path / name, map={"parity": "ceb"}, weights="none")
    assert table["count"].tolist() == counts


def test_a_file_that_ends_the_parsers_process_does_not_harm_the_next(tmp_path):
    (tmp_path / "a.ods").write_bytes(ods(20_000, 4_000))
    pd.DataFrame(TABLE[1:], columns=TABLE[0]).to_excel(tmp_path / "b.ods", index=False)
    with pytest.warns(fertjax.FertjaxWarning, match=r"skipped \S*a.ods"):
        assert fertjax.tabulate(tmp_path, skip_bad=True)["count"].tolist() == [100] * 4


@pytest.mark.parametrize("at_start", ["print('welcome', flush=True)", "import os; os._exit(1)"])
def test_a_worker_that_chatters_or_cannot_start_is_not_blamed_on_the_file(at_start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(at_start)
    monkeypatch.syspath_prepend(tmp_path)
    pd.DataFrame(TABLE[1:], columns=TABLE[0]).to_excel(tmp_path / "b.ods", index=False)
    assert fertjax.tabulate(tmp_path / "b.ods")["count"].tolist() == [100] * 4


def test_a_scenario_with_an_endless_key_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text("a" + ".a" * 40_000 + "=1")
    with pytest.raises(fertjax.InputError, match="limit of 5,000"):
        fertjax.simulate(tmp_path / "s.toml")
