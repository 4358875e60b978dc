import io
from collections import Counter

import pandas as pd
import pytest
from survey_files import WOMEN, counts_of, dhs_frame, write

import fertjax
from fertjax.cli import main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def test_tabulate_prints_plain_counts(tmp_path, run):
    path = write(dhs_frame(recode="ET7", shift=92), tmp_path / "a.dta")
    status, table, err = run("tabulate", path, "--weights", "none", "--ages", "40-49", "--where", "v025=1")
    assert (status, table["count"].dtype, set(table["year"]), set(table["country"])) == (
        0,
        int,
        {2015},
        {"ET"},
    )
    assert counts_of(table) == Counter(len(w.births) for w in WOMEN if w.age >= 40 and w.urban)
    assert err.startswith("fertjax: warning: ") and "+92 months" in err


def test_rates_prints_what_the_function_returns(tmp_path, run):
    path = write(dhs_frame(shift=7).rename(columns={"v011": "dob"}), tmp_path / "a.csv")
    flags = ["--map", "born=dob,stratum=v025", "--calendar=+7", "--country", "a.csv=KE", "--by", "residence"]
    status, table, _ = run("rates", path, "--months", "1-60", *flags)
    expected = fertjax.rates(dhs_frame(recode="KE7"), map={"stratum": "v025"}, months="1-60", by="residence")
    assert (status, set(table["survey"])) == (0, {"KE2015"})
    pd.testing.assert_frame_equal(table[["estimate", "se"]], expected[["estimate", "se"]])


@pytest.mark.parametrize("bad", ["bad.dta", "bad.csv", "bad.zip"])
def test_the_exit_status_shows_one_bad_file_among_many(tmp_path, run, bad):
    write(dhs_frame(), tmp_path / "good.dta")
    (tmp_path / bad).write_text("Please log in")
    status, table, err = run("tabulate", tmp_path)
    assert (status, table) == (2, None)
    assert bad in err and "--skip-bad" in err
    status, table, err = run("tabulate", tmp_path, "--skip-bad")
    assert (status, set(table["survey"])) == (0, {"ZZ2015"})
    assert f"skipped {tmp_path / bad}" in err


def test_an_earlier_result_in_the_folder_is_passed_over(tmp_path, run):
    write(dhs_frame(), tmp_path / "good.dta")
    first = run("tabulate", tmp_path)[1]
    first.to_csv(tmp_path / "histograms.csv", index=False)
    status, again, err = run("tabulate", tmp_path)
    assert (status, again.equals(first)) == (0, True)
    assert "passed over" in err


def test_a_label_cannot_become_a_formula(tmp_path, run):
    path = write(dhs_frame().assign(place="=1+1"), tmp_path / "a.csv")
    assert set(run("tabulate", path, "--by", "place")[1]["place"]) == {"'=1+1"}


@pytest.mark.parametrize(
    "flag", ["--map=parity", "--calendar=julian", "--jobs=0", "--max-unpacked=0", "--ages=old"]
)
def test_a_wrong_flag_is_named(tmp_path, run, flag):
    status, _, err = run("tabulate", write(dhs_frame(), tmp_path / "a.csv"), flag)
    assert status == 2
    assert f"{flag.partition('=')[0]} takes" in err
