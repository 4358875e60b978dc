import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from survey_files import WOMEN, counts_of, dhs_frame, population, with_warnings, write, write_zip

import fertjax
from fertjax import InputError
from fertjax.data.histograms import Histograms, ParityClass
from fertjax.data.inputs import read_histograms, tabulate
from fertjax.data.locate import is_survey
from fertjax.runtime.folders import staged
from fertjax.runtime.provenance import describe_run

TABLE = "survey,parity,count\nA,0,5\nA,1,7\nA,2+,9\n"
READY = Histograms.from_classes({"ready": {ParityClass(0, 0): 3.0, ParityClass(1, None): 4.0}})


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.csv", TABLE, False),
        ("a.dat", TABLE, False),
        ("a.csv", "year,race,chborn,n\n1960,1,2,300\n", False),
        ("a.csv", "YEAR,SEX,AGE,CHBORN\n1960,2,45,3\n", True),
        ("a.txt", '"V005";"V008"\n1;2\n', True),
        ("a.dat", "0011386 1\n", True),
        ("a.dta", "Please log in", True),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_survey_files_are_told_from_histogram_tables(tmp_path, name, content, expected, encoding):
    (tmp_path / name).write_text(content, encoding=encoding)
    assert is_survey(tmp_path / name) == expected


def test_a_workbook_is_not_taken_for_a_zip_of_surveys(tmp_path):
    pd.DataFrame({"parity": [0], "count": [1]}).to_excel(tmp_path / "a.xlsx")
    assert not is_survey(tmp_path / "a.xlsx")


def test_surveys_in_any_wrapping_are_tabulated_beside_ready_histograms(tmp_path):
    frames = [dhs_frame(population(80, seed, 1200 + 60 * seed)) for seed in range(3)]
    write(frames[0], tmp_path / "folder" / "a.dta")
    write(pd.DataFrame({"cohort": [1950], "provenance": "synthetic"}), tmp_path / "folder" / "truth.csv")
    write_zip(tmp_path / "b.zip", {"b.csv": frames[1].to_csv(index=False)})
    inputs = [READY, tmp_path / "folder", str(tmp_path / "*.zip"), frames[2], dhs_frame().assign(synthetic=1)]
    histograms, messages = with_warnings(read_histograms, inputs, weights="none")
    assert histograms.surveys == ("ready", "ZZ2000", "ZZ2005", "ZZ2010", "ZZ2015")
    assert histograms.synthetic.tolist() == [False] * 4 + [True]
    assert [Path(source.name).name for source in histograms.sources] == ["a.dta", "b.zip"]
    latest = histograms.to_frame().query("survey == 'ZZ2015'")
    assert counts_of(latest) == Counter(str(len(w.births)) for w in WOMEN if w.age >= 45)
    assert "truth.csv" in messages and "--weights: histogram tables are taken as they stand" in messages


@pytest.mark.parametrize(("inputs", "message"), [([], "no input"), (3, "not int"), ("no/*.dta", "no table")])
def test_what_is_no_input_is_refused(inputs, message):
    with pytest.raises(InputError, match=message):
        read_histograms(inputs)


def test_an_unknown_option_is_refused_with_the_valid_ones():
    with pytest.raises(InputError, match=r"no option 'weight'; the options are ages, .*weights"):
        read_histograms(READY, weight="none")


def test_what_tabulate_writes_reads_back_as_the_same_histograms(tmp_path):
    path = write(tabulate(dhs_frame(), by="residence"), tmp_path / "histograms.csv")
    direct, again = read_histograms(dhs_frame(), by="residence"), read_histograms(path)
    assert again.surveys == direct.surveys
    assert again.counts == pytest.approx(direct.counts)


def test_the_study_example_loads_no_heavy_library():
    script = "import sys, fertjax.data.inputs as i; print(i.read_histograms(sys.argv[1]), *sys.modules)"
    environment = os.environ | {"PYTHONPATH": str(Path(fertjax.__file__).parents[1])}
    printed = subprocess.check_output(
        [sys.executable, "-c", script, "example:study313"], env=environment, text=True
    )
    assert printed.startswith("<Histograms: 313 surveys, 364,000 women, synthetic>")
    assert {"fertjax.data.surveys", "pyreadstat", "loky", "scipy", "openpyxl", "jax"}.isdisjoint(
        printed.split()
    )


def test_where_chooses_rows_of_a_table_without_a_warning():
    histograms, messages = with_warnings(read_histograms, "example:senegal", where="year=1986-1997")
    assert (histograms.surveys, messages) == (("SN1986", "SN1997_weighted"), "")


def test_a_simulated_folder_joins_tables_and_examples(tmp_path):
    fertjax.simulate("constant", tmp_path, women=300, surveys=2, truth_women=10_000)
    (tmp_path / "a.csv").write_text(TABLE)
    histograms, messages = with_warnings(read_histograms, ["example:senegal", tmp_path])
    assert set(histograms.surveys[9:]) == {"A", "XA1985", "XA2015"}
    assert histograms.synthetic.tolist() == [name.startswith("XA") for name in histograms.surveys]
    assert histograms.carried["year"][0] == 1986
    assert "true_ppr.csv" in messages


@pytest.mark.parametrize("out", [".", "results"])
def test_results_saved_among_the_inputs_do_not_spoil_the_next_run(tmp_path, out):
    (tmp_path / "a.csv").write_text(TABLE.replace("count", "freq"))
    first = read_histograms(tmp_path)
    with staged(tmp_path / out, "fit", describe_run("fit", {}, first.sources)) as stage:
        write(pd.DataFrame({"survey": ["A"], "q0": 0.1, "lam": 3.0}), stage / "summary.csv")
    again, messages = with_warnings(read_histograms, tmp_path)
    assert again.surveys == ("A",)
    assert "summary.csv" in messages


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3), st.booleans()), min_size=1, max_size=5))
def test_joining_keeps_every_class_of_every_part(shapes):
    women = {}
    for row, (singles, grouped, is_open) in enumerate(shapes):
        classes = [*(ParityClass(k, k) for k in range(singles)), ParityClass(singles, singles + grouped)]
        if is_open:
            classes.append(ParityClass(singles + grouped + 1, None))
        women[f"s{row}"] = {parity: row + parity.low + 0.5 for parity in classes}
    joined = Histograms.concatenate(
        [Histograms.from_classes({name: counts}) for name, counts in women.items()]
    )
    assert {name: joined.classes(row) for row, name in enumerate(joined.surveys)} == women
