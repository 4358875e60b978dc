from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from survey_files import with_warnings

from fertjax import InputError
from fertjax.data.countries import identify
from fertjax.data.examples import BUNDLED
from fertjax.data.tables.estimates import read_estimates
from fertjax.mixture.study.decomposition import decompose_draws
from fertjax.mixture.study.splits import PARAMETERS, decompose_change

S1 = pd.read_csv(Path(BUNDLED, "hruschka_table_s1.csv"))
S2, _ = read_estimates("example:table-s2")


def of_points(table, **options):
    return with_warnings(
        decompose_draws, table, {name: table[[name]].to_numpy() for name in PARAMETERS}, **options
    )


def falling(lam, **columns):
    """Surveys ten years apart, in which nobody stops."""
    usual = {"survey": [f"s{k}" for k in range(len(lam))], "year": 1980 + 10 * np.arange(len(lam))}
    return pd.DataFrame(usual | columns).assign(q0=0.0, q_ps=0.0, lam=lam, mean_stoppers=np.nan)


def ends(table):
    return list(zip(table["first_survey"], table["last_survey"], strict=True))


@pytest.fixture(scope="module")
def paper():
    return of_points(S2)


def test_table_s1_is_reproduced_within_rounding(paper):
    ours = paper[0].decomposition
    for name in ("country", "region", "start", "span", "start_fertility"):
        assert ours[name].tolist() == S1[name].tolist()
    assert ours["change"].to_numpy() == pytest.approx(S1["change"], abs=0.0101)
    for term, rounding in (("stopping", 0.08), ("independent", 0.03)):
        published = S1[f"{term}_share"] * S1["change"]
        assert ours[term].to_numpy() == pytest.approx(published, abs=rounding)
        assert (ours[f"{term}_share"] * ours["change"]).to_numpy() == pytest.approx(ours[term])
    assert not any(name.endswith("_lo") or name.startswith("p_") for name in ours)


def test_the_tie_in_the_dominican_republic_is_named(paper):
    assert "DR2013 (mean 3.43), DR2013b (mean 5.08) share the last year" in paper[1]


def test_the_two_us_declines_are_found(paper):
    eras = paper[0].eras
    assert eras[["country", "start", "span"]].to_numpy().tolist() == [["US", 1888, 20], ["US", 1933, 10]]
    assert eras[["stopping", "independent"]].round(1).to_numpy().tolist() == [[-0.1, -0.8], [-0.2, -0.7]]
    chosen, _ = of_points(S2, pairs=[("US:1888", "us:1908"), ("US1980b", "US1990b")])
    pd.testing.assert_frame_equal(chosen.decomposition, eras)


def test_the_papers_four_correlations(paper):
    ours = paper[0].correlations
    assert ours["n"].tolist() == [301, 301, 12, 12]
    assert ours["r"][:2].round(2).tolist() == [-0.65, -0.54]
    assert ours["r"][2:].round(3).tolist() == [-0.265, -0.330]
    us = S2[S2["country"] == "US"]
    assert ours["p"][3] == pytest.approx(stats.pearsonr(us["q_ps"], us["lam"]).pvalue)


def test_regions_have_the_papers_sizes(paper):
    known = identify(S2["country"])
    surveys = S2["country"].map(lambda code: known[code].region).value_counts().to_dict()
    assert surveys == {"CA": 20, "SA": 23, "SSA": 163, "MENA": 21, "SEA": 22, "LAC": 52, "US": 12}
    regions = paper[0].regions.set_index("region")
    declines = {"SSA": 18, "SA": 3, "MENA+CA": 7, "LAC": 7, "SEA": 4, "US": 2, "all": 41}
    assert regions["declines"].to_dict() == declines
    african = paper[0].decomposition.query("region == 'SSA'")["independent_share"]
    low, high = stats.ttest_1samp(african, 0).confidence_interval()
    assert regions["independent_share"]["SSA"] == pytest.approx((low + high) / 2)
    assert regions["independent_share_margin"]["SSA"] == pytest.approx((high - low) / 2)


populations = st.tuples(st.floats(0.001, 0.3), st.floats(0, 0.69), st.floats(0.5, 10), st.integers(1, 5))


@given(populations, populations)
def test_terms_are_changes_in_the_mean_of_the_distribution(before, after):
    def mean(stoppers, rest):
        (q0, q_ps, _, target), parity = stoppers, np.arange(400)
        shares = (1 - q0 - q_ps) * stats.nbinom.pmf(parity, 5, 5 / (5 + rest[2]))
        shares[[0, target]] += q0, q_ps
        return shares @ parity

    def draws(q0, q_ps, lam, target):
        return dict(
            zip(PARAMETERS, np.reshape([q0, q_ps, lam, q_ps * target / (q0 + q_ps)], (4, 1, 1)), strict=True)
        )

    terms, back = (
        decompose_change(draws(*before), draws(*after)),
        decompose_change(draws(*after), draws(*before)),
    )
    start = mean(before, before)
    assert terms.stopping == pytest.approx(mean(after, before) - start, abs=1e-9)
    assert terms.independent == pytest.approx(mean(before, after) - start, abs=1e-9)
    for total in (sum(terms[1:4]), sum(terms[4:])):
        assert total == pytest.approx(mean(after, after) - start, abs=1e-9)
    assert terms.stopping_symmetric == pytest.approx(-back.stopping_symmetric, abs=1e-9)


def test_intervals_and_probability_match_the_normal_case():
    """With half of women stopping at both dates, each term is half the change in its own mean."""
    random, size = np.random.default_rng(0), (2, 200_000)
    draws = {
        "q0": np.full(size, 0.1),
        "q_ps": np.full(size, 0.4),
        "lam": random.normal([[7.0], [5.8]], 0.1, size),
        "mean_stoppers": random.normal([[3.0], [2.0]], 0.1, size),
    }
    tables = decompose_draws(falling([0, 0]), draws)
    row, sd = tables.decomposition.iloc[0], 0.1 * np.sqrt(2) / 2
    assert [row["independent_lo"], row["independent_hi"]] == pytest.approx(
        stats.norm.interval(0.95, -0.6, sd), abs=2e-3
    )
    assert [row["stopping_lo"], row["stopping_hi"]] == pytest.approx(
        stats.norm.interval(0.95, -0.5, sd), abs=2e-3
    )
    assert row["p_mostly_independent"] == pytest.approx(stats.norm.cdf(0.1 / (sd * np.sqrt(2))), abs=4e-3)
    assert row["independent_share_lo"] < row["independent_share"] < row["independent_share_hi"]
    for name in ("p_mostly_independent", "independent_share_lo"):
        assert tables.regions[name].tolist() == [row[name]]


def test_the_order_of_rows_matters_only_in_ties(paper):
    shuffled, _ = of_points(S2[S2["survey"] != "DR2013"].sample(frac=1, random_state=0))
    assert sorted(ends(shuffled.decomposition)) == ends(paper[0].decomposition)
    assert ends(shuffled.eras) == ends(paper[0].eras)


def test_a_flagged_survey_is_used_only_on_request():
    table = falling([7, 6, 3], status=["ok", "ok", "unidentified: too few women"])
    tables, messages = of_points(table)
    assert ends(tables.decomposition) == [("s0", "s1")]
    assert "left out of the decomposition: s2 (unidentified)" in messages
    with pytest.raises(InputError, match=r"s2 \(unidentified\); --keep-flagged"):
        of_points(table, pairs=[("s0", "s2")])
    tables, messages = of_points(table, keep_flagged=True)
    assert tables.decomposition[["change", "status"]].to_numpy().tolist() == [[-4, "flagged"]]
    assert "s0 to s2" in messages


def test_a_survey_without_estimates_or_a_date_is_named():
    tables, messages = of_points(falling([7, 6, np.nan, 2], year=[1980, 1990, 2000, None]), keep_flagged=True)
    assert ends(tables.decomposition) == [("s0", "s1")]
    assert "s2 (no estimates)" in messages
    assert "a year or a cohort: s3" in messages


def test_groups_within_a_country_are_separate_series():
    table = falling([7, 5, 6, 2], country="KE", year=[1990, 1990, 2010, 2010], region=["North", "South"] * 2)
    tables, messages = of_points(table)
    found = tables.decomposition[["group", "region", "change"]].to_numpy().tolist()
    assert found == [["North", "SSA", -1], ["South", "SSA", -3]]
    assert "differ by region" in messages
    assert of_points(table, by="region")[1] == ""


def test_a_misspelt_or_missing_country_splits_or_joins_no_series():
    tables, messages = of_points(falling([7, 6, 5, 4, 1], country=["KE", "KE", "ke.", None, None]))
    assert ends(tables.decomposition) == [("s0", "s2")]
    assert "'ke.' as 'KE'" in messages
    assert "for want of a country: s3, s4" in messages


def test_a_small_rise_does_not_end_an_era():
    table = falling([4, 5, 4.4, 4.6, 3, 3.6, 3.3, 3.9, 3.4], year=None, cohort=1900 + 5 * np.arange(9))
    tables, _ = of_points(table)
    assert ends(tables.eras) == [("s1", "s4"), ("s7", "s8")]
    assert ends(tables.decomposition) == [("s0", "s8")]
    assert tables.regions["declines"].tolist() == [2]


def test_iso_codes_do_not_turn_spain_into_el_salvador():
    known, messages = with_warnings(identify, ["ES", "DE", "KE", "cote d’ivoire"])
    assert [known[key].name for key in ("ES", "KE", "cote d’ivoire")] == ["ES", "Kenya", "Côte d'Ivoire"]
    assert "ISO" in messages


@pytest.mark.parametrize("spelling", ["USA", "U.S.", "United States of America"])
def test_every_spelling_of_the_us_has_its_region(spelling):
    tables, _ = of_points(S2.replace({"country": {"US": spelling}}))
    assert "US" in tables.regions["region"].tolist()
    assert "US" in tables.correlations["samples"].tolist()


def test_synthetic_surveys_mark_every_table():
    tables, _ = of_points(S2.assign(provenance="synthetic"))
    assert all(set(table["provenance"]) == {"synthetic"} for table in tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": [("SN1986", "SN1987")]}, "'SN1987' is no survey.*SN1993"),
        ({"pairs": [("DR1986", "DR:2013")]}, "any of DR2013, DR2013b"),
        ({"pairs": [("US1940", "US:1888")]}, "the same survey"),
        ({"pairs": ("SN1986", "SN2016")}, "a pair is two surveys"),
        ({"by": "residence"}, "no column 'residence'"),
        ({"min_decline": float("nan")}, "--min-decline"),
    ],
)
def test_a_wrong_choice_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        of_points(S2, **options)
