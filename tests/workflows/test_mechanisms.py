"""`fertjax mechanisms`, against the simulator's true parts and on real surveys."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import fertjax
from fertjax.cli import main
from fertjax.survival import status
from scripts.validation import real_mechanisms
from scripts.validation.validate_mechanisms import true_parts

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
HOSTILE = "=<script>alert(1)</script> $x^$"
PARTS = ["first_births", "stopping", "spacing", "postponement"]


def parts_of(result):
    return result.attribution.set_index("mechanism")


@pytest.fixture(scope="module")
def survey():
    return fertjax.simulate("stopping", women=3000).survey("XA", 2005)


@pytest.fixture(scope="module")
def single(survey):
    return fertjax.mechanisms(survey)


@pytest.mark.parametrize("scenario", ["realistic-limiting", "realistic-spacing", "realistic-level"])
def test_the_parts_are_near_the_true_ones_and_add_up(scenario):
    series = fertjax.simulate(scenario, surveys=4, truth_women=100_000)
    result = fertjax.mechanisms(series)
    parts = parts_of(result)
    assert parts.index.tolist() == [*PARTS, "total"] and set(parts["status"]) == {"ok"}
    assert parts["children"][PARTS].sum() == pytest.approx(parts["children"]["total"])
    truth = true_parts(series, *parts[["start", "end"]].iloc[0])
    assert (parts["children"] - truth).abs()[PARTS].max() < (0.3 if scenario == "realistic-level" else 0.5)
    assert result.paths["children"].iloc[-5:].tolist() == parts["children"].tolist()
    split = result.stopping_split
    np.testing.assert_allclose(split["targets"] + split["curtailment"], parts["children"]["stopping"])


def test_the_command_writes_its_tables_and_a_report_with_the_limits_first(
    survey, tmp_path, capsys, open_report
):
    groups = np.select([survey.index < 2500, survey.index < 2550], [HOSTILE, "tiny"], "rest")
    survey.assign(caste=groups).to_csv(tmp_path / "XAIR2005.csv", index=False)
    flags = ["--by", "caste", "--where", "caste!=rest", "--start", "1990", "--figures"]
    assert main(["mechanisms", str(tmp_path / "XAIR2005.csv"), "--out", str(tmp_path / "out"), *flags]) == 0
    shown = capsys.readouterr().err
    assert "the whole fall" in shown and "not been peer-reviewed" in shown and "synthetic" in shown
    text = (tmp_path / "out" / "attribution.csv").read_text(encoding="utf-8-sig")
    assert text.startswith("population,start,end,mechanism,children,children_lo,children_hi,")
    assert f"'{HOSTILE}" in text and ",1990,2002,total," in text
    tiny = pd.read_csv(tmp_path / "out" / "attribution.csv").query("caste == 'tiny'")
    assert len(tiny) == 5 and tiny["children"].isna().all() and tiny["status"].str.contains("too few").all()
    assert {"causes_01.png", "checks_01.pdf"} <= {
        *json.loads((tmp_path / "out" / "run.json").read_text())["files"]
    }
    page = open_report(tmp_path / "out" / "report.html").inner_text("body")
    assert page.index("not been peer-reviewed") < page.index("Fertility went from")
    assert HOSTILE in page and "Synthetic data" in page and "nan" not in page.replace("Provenance", "")


def test_parts_that_cannot_be_told_apart_are_shown_only_as_a_sum(survey, tmp_path, monkeypatch):
    monkeypatch.setattr(status, "confusions", lambda _: [status._cannot_part("stopping", "postponement")])
    with pytest.warns(fertjax.FertjaxWarning, match="cannot part stopping from postponement"):
        result = fertjax.mechanisms(survey, tmp_path)
    (joined,) = result.separable[result.separable["mechanism"].str.contains("stopping")].itertuples()
    assert joined.children == pytest.approx(parts_of(result)["children"][joined.mechanism.split(" + ")].sum())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "and postponement together: " in page and not re.search(
        r"Stopping, at a target or not: -?\d", page
    )


def test_women_of_next_to_no_weight_do_not_count(survey, single):
    others = fertjax.simulate("spacing", women=1000).survey("XA", 2005)
    both = pd.concat([survey, others.assign(v005=100, v001=others["v001"] + 1000)])
    both = both.assign(caseid=range(len(both)), v021=both["v001"])
    np.testing.assert_allclose(
        parts_of(fertjax.mechanisms(both))["children"], parts_of(single)["children"], atol=0.12
    )


def test_copies_of_a_woman_add_no_certainty_if_they_share_her_cluster(survey):
    """Apart, their 12,000 clusters are so many that some are joined."""
    copies = pd.concat([survey] * 4).assign(caseid=range(4 * len(survey)), v022=1, v023=1)
    apart, together = (
        fertjax.mechanisms(copies.assign(v001=one, v021=one)) for one in (copies["caseid"], copies.index)
    )
    narrow, wide = (parts_of(one).eval("children_hi - children_lo")["total"] for one in (apart, together))
    assert wide / narrow == pytest.approx(2, abs=0.5)
    assert together.stopping_by_parity[["stop_lo", "at_target_lo"]].min(axis=None) == 0


def test_a_tile_gives_the_same_and_other_data_compiles_nothing(survey, single, compilations):
    fertjax.mechanisms(survey[:2000])
    assert not compilations
    np.testing.assert_allclose(
        parts_of(fertjax.mechanisms(survey, tile=2))["children"], parts_of(single)["children"], atol=0.03
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": 1950}, r"XA: its histories cover 19\d\d to 2005, and so cannot compare 1950 with 2002"),
        ({"end": 2010}, "cannot compare"),
        ({"start": 2000, "end": 1990}, "--start must be before --end"),
        ({"start": 1990.5}, "--start takes a whole number"),
        ({"by": "status"}, "--by cannot be status"),
        ({"where": "parity=2"}, "--where cannot take parity"),
        ({"where": "age=45-49"}, "born within too few years"),
        ({"where": "age=15-19"}, "too few second and later births"),
    ],
)
def test_what_cannot_be_answered_is_refused_with_its_cause(survey, options, cause, tmp_path):
    with pytest.raises(fertjax.InputError, match=cause):
        fertjax.mechanisms(survey, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_colombia_has_one_optimum_and_the_fall_that_period_finds(reference_data):
    result = fertjax.mechanisms(reference_data / "surveys" / "cofertx.dta")
    assert np.ptp(result.optima["log_likelihood"]) < 0.5
    assert parts_of(result)["children"]["total"] == pytest.approx(3.17, abs=0.4)


def test_women_aim_at_two_in_the_united_states_and_at_nothing_in_skelleftea(reference_data):
    inputs = real_mechanisms.nsfg(reference_data), real_mechanisms.skelleftea(reference_data)
    us, sweden = (
        fertjax.mechanisms(one).stopping_by_parity.groupby("parity")["at_target"].mean() for one in inputs
    )
    assert us[2] > 0.3 > 3 * us[1]
    assert sweden.max() < 0.1
