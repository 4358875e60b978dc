import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from survey_files import with_warnings

import fertjax
from fertjax.cli import main
from fertjax.data.examples import example_path
from fertjax.runtime.output import csv_text

HEADER = "survey,country,year,q0,q_ps,lam,mean_stoppers\n"
TABLE = HEADER + "007,NA,1990,0.05,0.15,7.5,2\n=A1,NA,2010,0.05,0.45,5.5,2\n"
FIRST_COLUMNS = "country,start,span,start_fertility,change,stopping_share,independent_share,"


def run(tmp_path, text, *flags, encoding="utf-8"):
    (tmp_path / "a.csv").write_text(text, encoding=encoding)
    return main(["decompose", str(tmp_path / "a.csv"), "--out", str(tmp_path / "out"), *flags])


def test_the_command_writes_the_papers_declines(tmp_path, capsys):
    assert main(["decompose", "example:table-s2", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "decomposition.csv").read_text().startswith(FIRST_COLUMNS)
    names = ("decomposition", "eras", "regions", "correlations")
    assert [len(pd.read_csv(tmp_path / f"{name}.csv")) for name in names] == [39, 2, 7, 4]
    record = json.loads((tmp_path / "run.json").read_text())
    assert "DR2013b" in record["warnings"][0]
    assert "eras.csv" in record["warnings"][1]
    assert (record["synthetic"], record["inputs"][0]["name"]) == (False, "example:table-s2")
    assert "of 39 declines" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-16"),
        (
            "Table S.2\n\n" + TABLE.replace("q_ps,lam", "Q PS,Lambda") + "\nSource: our own fits\n",
            "utf-8-sig",
        ),
        (TABLE.replace("0.05", "5%") + "Mean,,2000,0.05,0.3,6.5,2\n", "utf-8"),
    ],
)
def test_a_table_as_people_save_it_gives_the_figures_by_hand(tmp_path, text, encoding):
    assert run(tmp_path, text, encoding=encoding) == 0
    row = pd.read_csv(tmp_path / "out" / "decomposition.csv", keep_default_na=False, dtype=str).iloc[0]
    assert row[["country", "start", "first_survey", "last_survey"]].tolist() == ["NA", "1990", "007", "'=A1"]
    terms = row[["start_fertility", "change", "stopping", "independent", "interaction"]].astype(float)
    assert terms.tolist() == pytest.approx([6.4, -2.65, -1.65, -1.6, 0.6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("0.15", "15"), "row 2: q_ps must be a number from 0 to 1, not '15'"),
        (TABLE.replace("5.5", ""), "row 3: lam must be a number from 0 to 1000, not blank"),
        (TABLE.replace("2010", "2010-11"), "row 3: year must be a number"),
        (TABLE.replace("0.45", "0.99"), "row 3: q0 and q_ps sum to more than 1"),
        (TABLE.replace("=A1", "007"), "row 3: an earlier row has this survey's name"),
        (TABLE.replace("7.5", "7,5"), "row 2: it has more cells"),
        (TABLE.replace("lam", "mu"), "row 1: a table of estimates needs the columns lam"),
        (TABLE.replace("year", "lambda"), "two columns stand for lam"),
        ("survey,parity,count\nA,0,3\n", "run `fertjax fit`"),
        (HEADER, "no rows"),
        ("", "empty"),
    ],
)
def test_a_bad_table_is_refused_by_row_and_cause(tmp_path, capsys, text, message):
    assert run(tmp_path, text) == 2
    messages = capsys.readouterr().err
    assert "a.csv" in messages
    assert message in messages


def test_no_decline_gives_empty_tables_and_a_warning(tmp_path, capsys):
    assert run(tmp_path, TABLE, "--min-decline", "3") == 0
    assert "no country fell by 3 children" in capsys.readouterr().err
    assert all(pd.read_csv(path).empty for path in (tmp_path / "out").glob("*.csv"))
    assert run(tmp_path, TABLE, "--min-decline", "3", "--pair", "2010", "1990") == 0
    assert pd.read_csv(tmp_path / "out" / "decomposition.csv")["change"].tolist() == [2.65]


def test_a_dataframe_needs_no_names_and_no_estimates_of_a_failed_survey():
    frame = pd.DataFrame({"year": [1990, 2000, 2010], "q0": 0.1, "q_ps": 0.1, "lam": [7, 5, None]})
    frame = frame.assign(mean_stoppers=2, status=["ok", "ok", "diverged"], provenance="synthetic")
    result, messages = with_warnings(fertjax.decompose, frame)
    assert repr(result).startswith(
        "Decomposition: 1 of 1 declines mostly parity-independent (synthetic data)\n"
    )
    assert result.decomposition["change"].tolist() == [-1.6]
    assert "2010 (diverged)" in messages


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Expected counts of 50,000 synthetic women: AA falls by its independent mean, and BB by stopping."""
    truths = {
        ("AA", 1990): (0.2, 7.0),
        ("AA", 2010): (0.2, 5.0),
        ("BB", 1990): (0.2, 7.0),
        ("BB", 2010): (0.5, 7.0),
    }
    parity, rows = np.arange(31), []
    for (country, year), (q_ps, lam) in truths.items():
        shares = (0.95 - q_ps) * stats.nbinom.pmf(parity, 20, 20 / (20 + lam))
        shares[:6] += [0.05, *(q_ps * np.array([0.15, 0.4, 0.25, 0.15, 0.05]))]
        counts = dict(zip(map(str, parity), 50_000 * shares, strict=True))
        rows.append({"survey": f"{country}{year}", "country": country, "year": year, **counts})
    rows.append({"survey": "AA2020", "country": "AA", "year": 2020, "0": 2, "1": 3, "2": 4})
    folder = tmp_path_factory.mktemp("fit")
    return with_warnings(fertjax.fit, pd.DataFrame(rows).assign(provenance="synthetic"), folder)[0], folder


def test_a_fit_gives_intervals_around_the_true_terms(fitted):
    result, messages = with_warnings(fertjax.decompose, fitted[0])
    table = result.decomposition
    for name, truth in {"stopping": [0, 0.3 * (2.55 - 7)], "independent": [0.75 * (5 - 7), 0]}.items():
        assert ((table[f"{name}_lo"] < truth) & (truth < table[f"{name}_hi"])).all()
    q0, q_ps, lam = (fitted[0].draws(name).astype(float) for name in ("q0", "q_ps", "lam"))
    by_hand = np.quantile((1 - q0[0] - q_ps[0]) * (lam[1] - lam[0]), [0.025, 0.975])
    assert [table["independent_lo"][0], table["independent_hi"][0]] == pytest.approx(by_hand)
    assert table["p_mostly_independent"].tolist() == [1, 0]
    assert table["provenance"].tolist() == ["synthetic"] * 2
    assert "left out of the decomposition: AA2020" in messages


def test_a_fits_folder_gives_the_same_and_is_not_overwritten(fitted, tmp_path, capsys):
    fit, folder = fitted
    assert main(["decompose", str(folder), "--out", str(tmp_path)]) == 0
    direct = with_warnings(fertjax.decompose, fit)[0].decomposition
    assert (tmp_path / "decomposition.csv").read_text() == csv_text(direct)
    points = with_warnings(fertjax.decompose, folder / "summary.csv")[0].decomposition
    assert points["stopping"].to_numpy() == pytest.approx(direct["stopping"], abs=0.01)
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert main(["decompose", str(copy), "--out", str(copy)]) == 0
    assert "moved index.html, run.json of an earlier `fit`" in capsys.readouterr().err
    assert fertjax.Fit.load(copy).run["command"] == "fit"
    assert main(["decompose", str(tmp_path), "--out", str(tmp_path)]) == 2


def test_the_names_of_the_us_are_one_country():
    table = pd.read_csv(example_path("table-s2"), keep_default_na=False)
    mixed = table.assign(
        country=table["country"].mask((table["country"] == "US") & (table.index % 2 == 0), "United States")
    )
    with warnings.catch_warnings(action="ignore"):
        usual, spelt = (fertjax.decompose(one) for one in (table, mixed))
        pair = fertjax.decompose(mixed, pairs=[("USA:1888", "US:1908")]).decomposition
    assert (
        spelt.eras["change"].tolist()
        == usual.eras["change"].tolist()
        == [pair["change"][0], usual.eras["change"][1]]
    )
