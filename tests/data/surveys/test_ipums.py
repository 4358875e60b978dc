import gzip

import numpy as np
import pandas as pd
import pytest
from survey_files import (
    WOMEN,
    assert_holds,
    counts_of,
    ddi_codebook,
    population,
    read_histories,
    read_one,
    with_warnings,
    write,
    write_flat,
)

from fertjax import InputError
from fertjax.data.inputs import tabulate


def extract(folder, frame, series, labels=None, **codebook):
    path = folder / "extract_00001.dat"
    (folder / "extract_00001.xml").write_text(
        ddi_codebook(write_flat(frame, path), series, labels, **codebook)
    )
    path.with_suffix(".dat.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return path.with_suffix(".dat.gz")


def census(codes, year=1960, **columns):
    usual = {"year": year, "serial": range(len(codes)), "perwt": 10000, "sex": 2, "age": 47, "chborn": codes}
    return pd.DataFrame(usual | columns)


def plain_counts(source, **options):
    table, messages = with_warnings(tabulate, source, weights="none", **options)
    return counts_of(table), messages


def test_usa_counts_from_one_and_tops_at_twelve(tmp_path):
    path = extract(tmp_path, census([0, 1, 1, 3, 13, 0], sex=[2, 2, 2, 2, 2, 1]), "IPUMS USA")
    counts, messages = plain_counts(path)
    assert counts == {"0": 2, "2": 1, "12+": 1}
    assert "1 of 5 women are left out: 1 were not asked" in messages
    assert "at ages 45-49, 1 women (20.0%) are left out" in messages
    assert read_one(path)[0].weight.tolist() == [100] * 4


def test_international_counts_from_zero_and_leaves_its_highest_class_open(tmp_path):
    frame = census([0, 1, 7, 7, 98, 99, 2, 2], 1989, country=404, age=[47] * 6 + [999, 47], sex=[2] * 7 + [9])
    path = extract(tmp_path, frame, "IPUMS International", {"country": {404: "Kenya"}})
    counts, messages = plain_counts(path)
    assert counts == {"0": 1, "1": 1, "7+": 2}
    assert "(Kenya1989): 3 of 7 women are left out" in messages


def test_the_coding_comes_from_the_ddi_the_labels_or_the_user(tmp_path):
    frame = census([1, 2, 3]).assign(perwt=100.0)
    path = write(frame, tmp_path / "extract.csv.gz")
    with pytest.raises(InputError, match="--source ipums-usa or --source ipums-international"):
        read_histories(path)
    assert read_one(path, source="ipums-international")[0].parity.tolist() == [1, 2, 3]
    layout = write_flat(frame, tmp_path / "unused")
    (tmp_path / "extract.xml").write_text(ddi_codebook(layout, "IPUMS USA"))
    survey = read_one(path)[0]
    assert (survey.parity.tolist(), survey.weight.tolist()) == ([0, 1, 2], [100] * 3)
    for labels, first in (({0: "N/A", 1: "No children"}, 0), ({0: "No children", 1: "1 child"}, 1)):
        labelled = write(frame, tmp_path / f"labelled{first}.dta", variable_value_labels={"chborn": labels})
        assert read_one(labelled)[0].parity[0] == first


def test_each_sample_is_a_survey_and_1950_takes_the_sample_line_weight(tmp_path):
    frame = pd.concat(
        [census([2, 15], 1950, slwt=[33000, 11000]), census([2, 3], 1980), census([0, 0], 2000)]
    )
    surveys, messages = with_warnings(read_histories, extract(tmp_path, frame, "IPUMS USA"))
    assert [survey.survey for survey in surveys] == ["US1950", "US1980"]
    assert (surveys[0].weight.tolist(), surveys[0].parity.tolist()) == ([330, 110], [1, 14])
    assert "sample of 2000 is left out" in messages


def test_a_census_that_asked_only_the_ever_married_says_so():
    frame = census([3] * 900 + [1] * 100 + [0] * 100, 1940, marst=[1] * 1000 + [6] * 100)
    table, messages = with_warnings(tabulate, frame, source="ipums-usa")
    assert (set(table["universe"]), counts_of(table)) == ({"ever-married"}, {"0": 100, "2": 900})
    assert "100 women (9.1%) are left out" in messages


def test_the_papers_us_sample():
    changes = [
        {},
        {"race": 2},
        {"hispan": 1},
        {"marst": 6},
        {"qchborn": 4},
        {"qmarst": 4},
        {"age": 52},
        {"age": 55},
    ]
    usual = {"race": 1, "hispan": 0, "marst": 4, "qchborn": 0, "qmarst": 0}
    frame = pd.concat(
        census([20 if k == 6 else k + 1], 1940, **usual | change) for k, change in enumerate(changes)
    )
    table = with_warnings(tabulate, frame, source="ipums-usa", paper=True)[0].query("count > 0")
    rows = table[["survey", "cohort", "parity", "count"]].to_numpy().tolist()
    assert rows == [["US1940", 1888, "12+", 1], ["US1940b", 1893, "0", 1]]
    with pytest.raises(InputError, match="--paper needs HISPAN"):
        with_warnings(tabulate, frame.drop(columns="hispan"), source="ipums-usa", paper=True)


def test_children_are_linked_to_the_mother_they_live_with():
    people = pd.DataFrame(
        [(1, 1, 1, 40, 99, 0, 0), (1, 2, 2, 35, 3, 0, 0), (1, 3, 1, 4, 99, 2, 0), (1, 4, 2, 13, 0, 2, 0),
         (1, 5, 1, 4, 99, 2, 1), (2, 1, 2, 30, 98, 0, 0), (2, 2, 2, 31, 1, 0, 0), (2, 3, 1, 0, 99, 2, 0)],
        columns=["serial", "pernum", "sex", "age", "chborn", "momloc", "stepmom"],
    ).assign(year=1999)  # fmt: skip
    survey = read_one(people, source="ipums-international")[0]
    children = survey.own_children
    assert survey.age[children.mother].tolist() == [35, 35, 31]
    assert (children.age.tolist(), children.unmatched[4]) == ([4, 13, 0], 0.5)
    with pytest.raises(InputError, match="not her birth history"):
        survey.require_births("birth intervals")


def test_children_at_home_and_hierarchical_extracts_are_refused(tmp_path):
    with pytest.raises(InputError, match="NCHILD counts children at home"):
        read_histories(census([1]).rename(columns={"chborn": "nchild"}))
    with pytest.raises(InputError, match="rectangular"):
        read_histories(extract(tmp_path, census([1]), "IPUMS USA", structure="hierarchical"))


def dhs_extract(women, year, suffix="", shift=0):
    return pd.DataFrame(
        {
            "SAMPLE": year,
            "YEAR": year,
            "IDHSPID": k,
            "PERWEIGHT": w.weight,
            "AGE": w.age,
            "CHEB": len(w.births),
        }
        | {"INTDATECMC": 9999, f"INTDATECMC{suffix}": w.interview - shift, f"DOBCMC{suffix}": w.born - shift}
        | {
            f"KIDDOBCMC{suffix}_{s:02}": w.births[-s] - shift if s <= len(w.births) else 9999
            for s in range(1, 11)
        }
        for k, w in enumerate(women)
    )


def test_ipums_dhs_samples_each_in_their_calendar():
    nepali, ethiopian = population(50, 1, 1400), population(50, 2, 1336)
    parts = [
        dhs_extract(ethiopian, 2011, "", 92),
        dhs_extract(WOMEN, 2015),
        dhs_extract(nepali, 2016, "_NP", -681),
    ]
    surveys = with_warnings(read_histories, pd.concat(parts))[0]
    for survey, women in zip(surveys, (ethiopian, WOMEN, nepali), strict=True):
        assert_holds(survey, women)
        assert survey.weight.tolist() == [w.weight for w in women]
    with pytest.raises(InputError, match="--calendar"):
        read_histories(dhs_extract(WOMEN, 1995))


@pytest.mark.parametrize("scale", [1, 100])
def test_the_ipums_dhs_factor_may_or_may_not_be_scaled(scale):
    factor = np.where([w.age < 25 for w in WOMEN], 2.5, 1.0)
    survey = read_one(dhs_extract(WOMEN, 2015).assign(AWFACTT=factor * scale))[0]
    assert survey.all_women["total"].tolist() == factor.tolist()


def test_an_ipums_dhs_extract_of_births():
    wide = dhs_extract(WOMEN, 2015)
    long = wide.melt(list(wide.filter(regex="^[^K]")), value_name="KIDDOBCMC").query("KIDDOBCMC < 9999")
    survey = read_one(long)[0]
    assert survey.mothers_only
    assert_holds(survey, [w for w in WOMEN if w.births])


@pytest.mark.parametrize("mapping", [{}, {"living": "alive_now"}, {"parity": "born_ever"}])
def test_only_the_usas_own_columns_count_from_one(mapping):
    frame = census([1, 3, 5], 1910, chsurv=[1, 1, 4], born_ever=[0, 2, 4], alive_now=[0, 0, 3])
    survey = read_one(frame, source="ipums-usa", map=mapping)[0]
    assert (survey.parity.tolist(), survey.living.tolist()) == ([0, 2, 4], [0, 0, 3])


@pytest.mark.parametrize(("share", "universe"), [(0.15, "ever-married"), (0.01, "all")])
def test_a_census_that_left_many_adults_unasked_is_not_of_all_women(share, universe):
    random = np.random.default_rng(0)
    codes = np.where(random.random(4000) < share, 99, random.poisson(3, 4000))
    table = with_warnings(tabulate, census(codes, 1990, country=360), source="ipums-international")[0]
    assert table[["survey", "universe"]].drop_duplicates().to_numpy().tolist() == [
        ["Indonesia1990", universe]
    ]


def test_an_interview_date_under_another_name_brings_the_births_with_it():
    wide = dhs_extract(WOMEN, 2015).rename(columns={"INTDATECMC": "DOI"})
    assert_holds(read_one(wide, map={"interview": "DOI"})[0])
    assert "its births are not used, since it lacks the interview's date" in read_one(wide)[1]
    long = wide.melt(list(wide.filter(regex="^[^K]")), value_name="KIDDOBCMC").query("KIDDOBCMC < 9999")
    with pytest.raises(InputError, match=r"needs INTDATECMC too.* --map interview=COLUMN"):
        read_one(long)
    assert_holds(read_one(long, map={"interview": "DOI"})[0], [w for w in WOMEN if w.births])


@pytest.mark.parametrize(("source", "of_men"), [("ipums-usa", 0), ("ipums-international", 99)])
def test_the_men_of_an_extract_without_sex_are_not_taken_for_single_women(source, of_men):
    frame = census([1, 2, 3, of_men, of_men] * 50, 1990).drop(columns="sex")
    assert not read_one(frame, source=source)[0].ever_married
