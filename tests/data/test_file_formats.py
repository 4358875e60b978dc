"""Tables and surveys in the formats of spreadsheets, of R and of Arrow."""

import pandas as pd
import pytest
import rdata
import xlwt
from survey_files import assert_holds, dhs_frame, read_one, with_warnings

from fertjax import InputError
from fertjax.data.countries import identify
from fertjax.data.inputs import read_histograms

TABLE = pd.DataFrame({"survey": ["A", "Côte"], "0": [30.0, 10], "1": [50.0, 20], "2+": [120.0, 470]})


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("women")
    for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, None if pd.isna(cell) else cell)
    book.save(path)


def for_r(frame):
    return frame.astype(
        {name: object if kind == "str" else float for name, kind in frame.dtypes.items() if kind != "O"}
    )


WRITERS = {
    "a.xls": write_xls,
    "a.ods": lambda frame, path: frame.to_excel(path, index=False),
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.rds": lambda frame, path: rdata.write_rds(path, for_r(frame)),
    "xz.rds": lambda frame, path: rdata.write_rds(path, for_r(frame), compression="xz"),
    "a.RData": lambda frame, path: rdata.write_rda(
        path, {"d": for_r(frame), "note": "text"}, compression="bzip2"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_table_is_read_from_its_folder(tmp_path, name):
    WRITERS[name](TABLE, tmp_path / name)
    histograms, messages = with_warnings(read_histograms, tmp_path)
    assert (histograms.surveys, histograms.counts.tolist(), messages) == (
        ("A", "Côte"),
        [[30, 50, 120], [10, 20, 470]],
        "",
    )


@pytest.mark.parametrize("name", WRITERS)
def test_a_survey_is_read(tmp_path, name):
    WRITERS[name](dhs_frame(), tmp_path / name)
    assert_holds(read_one(tmp_path / name)[0])
    tabulated = with_warnings(read_histograms, tmp_path / name)[0]
    assert tabulated.counts == pytest.approx(read_histograms(dhs_frame()).counts)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_by_name(tmp_path, name):
    WRITERS[name](TABLE, path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match=name):
        read_histograms(path)


def test_one_of_several_data_frames_is_chosen_by_sheet(tmp_path):
    rdata.write_rda(tmp_path / "a.rda", {"old": for_r(TABLE), "new": for_r(TABLE[:1])})
    with pytest.raises(InputError, match="old, new each hold a table; choose with --sheet"):
        read_histograms(tmp_path / "a.rda")
    assert read_histograms(tmp_path / "a.rda", sheet="new").surveys == ("A",)


def test_countries_outside_the_dhs_have_names_and_regions():
    known = identify(["Japan", "DEU", "España", "South Korea", "CA", "IND", "Türkiye", "KE", "Atlantis"])
    assert {given: tuple(country) for given, country in known.items()} == {
        "Japan": ("Japan", "EA"),
        "DEU": ("Germany", "CA"),
        "España": ("Spain", "CA"),
        "South Korea": ("South Korea", "EA"),
        "CA": ("Canada", "NAM"),
        "IND": ("India", "SA"),
        "Türkiye": ("Türkiye", "CA"),
        "KE": ("Kenya", "SSA"),
        "Atlantis": ("Atlantis", ""),
    }
