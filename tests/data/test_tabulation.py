from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from survey_files import WOMEN, counts_of, dhs_frame, histories_of, labels_of, read_one, with_warnings

from fertjax import InputError
from fertjax.data.inputs import tabulate

pytestmark = pytest.mark.filterwarnings("ignore:.*covers only part of")
FRAME = dhs_frame()
SURVEY = read_one(FRAME)[0]
OLD = [w for w in WOMEN if w.age >= 45]


def tally(women, children=lambda w: w.births):
    return Counter(str(len(children(w))) for w in women)


def test_plain_counts_and_what_is_carried():
    table = tabulate(FRAME, weights="none")
    assert counts_of(table) == tally(OLD)
    first = table.iloc[0]
    assert first[["survey", "country", "year", "cohort", "ages"]].tolist() == [
        "ZZ2015",
        "ZZ",
        2015,
        1968,
        "45-49",
    ]
    assert first["share_primary"] == pytest.approx(np.mean([w.education >= 1 for w in OLD]))
    assert first["share_secondary"] == pytest.approx(np.mean([w.education >= 2 for w in OLD]))
    assert "mean_wealth" not in table
    assert first["mean_wealth_quintile"] == pytest.approx(np.mean([w.line % 5 + 1 for w in OLD]))
    assert "provenance" not in table


def test_weighted_counts_by_hand():
    frame = pd.DataFrame({"age": 45, "parity": [0, 2, 2], "weight": [3, 1, 2], "wealth": [600.0, 0, 150]})
    table = tabulate(frame, source="mapped")
    assert table["count"].tolist() == pytest.approx([18 / 14, 0, 18 / 14])
    assert (table["sample_size"][0], table["mean_wealth"][0]) == (3, 350)


@given(
    st.lists(st.tuples(st.integers(0, 12), st.floats(0.01, 100)), min_size=1, max_size=40),
    st.floats(1e-6, 1e9),
)
def test_weights_set_the_shares_and_never_add_information(women, scale):
    frame = pd.DataFrame(women, columns=["parity", "weight"]).assign(age=47)
    counts = tabulate(frame.assign(weight=frame["weight"] * scale), source="mapped")["count"]
    shares = (
        frame.groupby("parity")["weight"].sum().reindex(counts.index, fill_value=0) / frame["weight"].sum()
    )
    assert counts.tolist() == pytest.approx(
        (shares / ((frame["weight"] / frame["weight"].sum()) ** 2).sum()).tolist()
    )
    assert counts.sum() <= len(women) + 1e-9


def test_a_range_that_the_survey_covers_in_part_is_pointed_out():
    assert "aged 15-49, which covers only part of 45-54" in with_warnings(tabulate, FRAME, ages="45-54")[1]


def test_living_children_and_ever_married_women():
    living = tabulate(FRAME, weights="none", children="living")
    assert counts_of(living) == tally(OLD, lambda w: [alive for alive in w.alive if alive])
    married = tabulate(FRAME, weights="none", women="ever-married")
    assert (counts_of(married), married["universe"][0]) == (
        tally(w for w in OLD if w.married),
        "ever-married",
    )
    with pytest.raises(InputError, match="which children are alive"):
        tabulate(FRAME.filter(regex="^(v|b3)"), children="living")
    with pytest.raises(InputError, match="does not record 'marital'"):
        tabulate(FRAME.drop(columns="v501"), women="ever-married")


def test_groups_by_a_trait_and_a_column_of_the_file_at_two_ages():
    table = tabulate(FRAME, weights="none", ages=["15-44", "45-49"], by=["residence", "V130"])
    assert table["survey"].nunique() == 12
    rows = table[table["survey"] == "ZZ2015 45-49 rural 2"]
    assert counts_of(rows) == tally(w for w in OLD if not w.urban and w.line % 3 == 1)
    assert (set(rows["residence"]), set(rows["V130"])) == ({"rural"}, {"2"})


@pytest.mark.parametrize(
    ("where", "keeps"),
    [
        ("residence=Urban", lambda w: w.urban),
        ("education!=none,higher", lambda w: w.education in (1, 2)),
        (["v001=2-4,11+", "parity=1+"], lambda w: w.cluster in (2, 3, 4, 11, 12) and w.births),
    ],
)
def test_conditions(where, keeps):
    assert counts_of(tabulate(FRAME, weights="none", where=where)) == tally(filter(keeps, OLD))


def test_groups_that_differ_only_in_spelling():
    frame = pd.DataFrame({"age": 45, "parity": 1, "region": ["Côte", "Co\u0302te ", "côte"]})
    table, messages = with_warnings(tabulate, frame, source="mapped", by="region")
    assert table.query("count > 0")[["region", "count"]].to_numpy().tolist() == [["Côte", 2], ["côte", 1]]
    assert "differ only in spelling: Côte, côte" in messages


def test_women_of_no_known_group_are_counted_out_loud():
    table, messages = with_warnings(tabulate, FRAME.replace({"v106": {3: 9}}), weights="none", by="education")
    unknown = sum(w.education == 3 for w in OLD)
    assert table["count"].sum() == len(OLD) - unknown
    assert f"{unknown} women with no known education are left out" in messages


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": "49-45"}, "--ages takes a range"),
        ({"ages": "60-64"}, "no women aged 60-64, only 15-49"),
        ({"by": "v13"}, "no column 'v13'.*nearest are v130"),
        ({"by": "parity"}, "--by cannot be parity"),
        ({"where": "residence=town"}, "no value 'town'; its values are urban, rural"),
        ({"where": "residence"}, "--where takes"),
        ({"where": "v001=99"}, "no woman aged 45-49 meets"),
        ({"weights": "yes"}, "--weights takes survey, none"),
        ({"weights": "survey", "paper": True}, "--paper counts women without weights"),
        ({"map": {"kids": "v201"}}, "--map takes id, survey"),
        ({"age": "45-49"}, "no option 'age'"),
    ],
)
def test_a_wrong_option_is_refused_with_its_remedy(options, message):
    with pytest.raises(InputError, match=message):
        tabulate(FRAME, **options)


def ever_married():
    women = [w._replace(weight=1.0) for w in OLD if w.births]
    return dhs_frame(women).assign(v020=1, awfactt=125, awfactu=lambda f: np.where(f["v025"] == 1, 200, 110))


def childless(table):
    return (table["count"] / table.groupby("survey")["count"].transform("sum"))[
        table["parity"] == "0"
    ].tolist()


def test_the_all_women_factor_adds_childless_women_and_suits_the_grouping():
    table = tabulate(ever_married())
    assert (childless(table), table["universe"][0]) == (pytest.approx([0.2]), "all")
    assert table["count"].sum() == pytest.approx(len(ever_married()))
    assert childless(tabulate(ever_married(), by="v025")) == pytest.approx([0.5, 1 / 11])
    assert childless(tabulate(ever_married(), where="residence=urban")) == pytest.approx([0.5])
    table, messages = with_warnings(tabulate, ever_married(), by="v130")
    assert childless(table) == pytest.approx([0.2] * 3)
    assert "no all-women factor by v130" in messages


@pytest.mark.parametrize("options", [{"by": "v501"}, {"women": "ever-married"}, {"weights": "none"}])
def test_no_single_women_are_added_where_they_do_not_belong(options):
    table = with_warnings(tabulate, ever_married(), **options)[0]
    assert (childless(table), table["universe"][0]) == ([0], "ever-married")


def test_an_ever_married_sample_without_its_factor_is_labelled():
    table, messages = with_warnings(tabulate, ever_married().filter(regex="^[vb]"))
    assert table["universe"][0] == "ever-married"
    assert "no all-women factor applies" in messages


def test_the_paper_counts_at_most_5000_women_without_weights():
    parity = np.repeat([1, 2, 25], [6000, 1500, 500])
    frame = pd.DataFrame({"age": 45, "parity": parity, "weight": parity})
    counts = counts_of(tabulate(frame, source="mapped", paper=True))
    assert (counts.total(), set(counts)) == (5000, {"1", "2", "20+"})
    assert abs(counts["1"] - 3750) < 4 * 18.75  # The hypergeometric standard deviation.
    assert counts == counts_of(tabulate(frame, source="mapped", paper=True))
    assert counts != counts_of(tabulate(frame, source="mapped", paper=True, seed=1))


def test_simulated_women_stay_labelled():
    assert set(tabulate(FRAME.assign(synthetic=1))["provenance"]) == {"synthetic"}


@given(st.sets(st.integers(0, len(WOMEN) - 1)))
def test_a_subset_keeps_each_woman_with_her_births(rows):
    keep = np.isin(np.arange(len(WOMEN)), list(rows))
    part, women = SURVEY.subset(keep), [w for w, kept in zip(WOMEN, keep, strict=True) if kept]
    assert histories_of(part) == [w.births for w in women]
    assert labels_of(part, "residence") == ["urban" if w.urban else "rural" for w in women]
