import numpy as np
import pandas as pd
import pytest
from survey_files import (
    WOMEN,
    assert_holds,
    births_recode,
    dhs_frame,
    histories_of,
    labels_of,
    population,
    read_histories,
    read_one,
    with_warnings,
    write,
)

from fertjax import InputError
from fertjax.data.inputs import tabulate

MOTHER = next(row for row, w in enumerate(WOMEN) if len(set(w.births)) == len(w.births) >= 3)


def test_an_individual_recode_gives_every_answer():
    survey, messages = read_one(dhs_frame())
    assert_holds(survey)
    assert (survey.survey, survey.country, survey.year, messages) == ("ZZ2015", "ZZ", 2015, "")
    assert survey.weight == pytest.approx([w.weight for w in WOMEN], rel=1e-12)
    assert survey.living.tolist() == [sum(w.alive) for w in WOMEN]
    assert survey.cluster.tolist() == [w.cluster - 1 for w in WOMEN]
    assert labels_of(survey, "residence") == ["urban" if w.urban else "rural" for w in WOMEN]
    assert labels_of(survey, "marital") == ["in union" if w.married else "never married" for w in WOMEN]
    assert not survey.ever_married


def test_weights_are_scaled_once_and_do_not_overflow():
    frame = dhs_frame().assign(v005=np.int32(99_000_000))
    assert read_one(frame)[0].weight.sum() == 99 * len(WOMEN)
    assert read_one(frame.assign(v005=1.5))[0].weight.tolist() == [1.5] * len(WOMEN)


@pytest.mark.parametrize(
    ("recode", "interview", "months", "year", "local_year"),
    [
        ("ET7", 1397, 92, 2016, 2008),
        ("NP3", 1156, 519, 1996, 52),
        ("NP7", 1400, -681, 2016, 2073),
        ("NP8", 1467, -681, 2022, 2078),
        ("AF7", 1388, 255, 2015, 1394),
        ("AF7", 1388, 255 - 1200, 2015, 1394),
    ],
)
def test_local_calendars_become_gregorian(recode, interview, months, year, local_year):
    women = population(60, interview=interview)
    survey, messages = read_one(dhs_frame(women, recode, shift=months).assign(v007=local_year))
    assert_holds(survey, women)
    assert survey.year == year
    assert f"{months:+} months" in messages


def test_an_implausible_year_is_refused_until_the_calendar_is_given():
    converted = dhs_frame(recode="NP7")
    with pytest.raises(InputError, match=r"would fall in 1958.*--calendar"):
        read_histories(converted)
    assert_holds(read_one(converted, calendar="gregorian")[0])
    assert_holds(read_one(dhs_frame(shift=-6516), calendar=-6516)[0])
    assert_holds(read_one(dhs_frame(shift=92).drop(columns="v000"), country="ET")[0])


@pytest.mark.parametrize("stated", [0, 99, 2016])
def test_the_year_comes_from_the_month_code_not_from_v007(stated):
    assert read_one(dhs_frame(population(30, interview=1203)).assign(v007=stated))[0].year == 2000


def test_the_order_of_the_slots_means_nothing():
    frame = dhs_frame()
    swapped = {f"{b}_{k:02}": f"{b}_{(3 * k) % 10 + 1:02}" for b in ("b3", "b5") for k in range(1, 11)}
    survey = read_one(frame.rename(columns=swapped))[0]
    assert_holds(survey)
    assert survey.living.tolist() == [sum(w.alive) for w in WOMEN]


def test_twins_add_two_to_parity_and_make_one_delivery():
    births = read_one(dhs_frame())[0].births
    assert births.opens_delivery.sum() == sum(len(set(w.births)) for w in WOMEN) < len(births.date)
    assert births.order.tolist() == [k + 1 for w in WOMEN for k in range(len(w.births))]


def test_women_who_are_left_out_are_counted_by_reason():
    frame = dhs_frame().astype({"v011": float})
    frame.loc[[0, 1, 2], "v005"] = 0
    frame.loc[[2, 3], "v201"] = 99
    frame.loc[4, "v011"] = np.nan
    survey, messages = read_one(frame)
    assert_holds(survey, WOMEN[5:])
    assert "5 of 240 women are left out: 3 have no weight above zero; 1 have no known number" in messages


def test_missing_codes_blank_answers_but_not_dates_or_clusters():
    old = WOMEN[0]._replace(interview=1100, born=599 + 98, births=[997, 998 + 11, 1099], alive=[True] * 3)
    frame = dhs_frame([old, old._replace(cluster=98), old._replace(cluster=99)]).assign(v106=[9, 1, 8])
    survey = read_one(frame)[0]
    assert histories_of(survey) == [old.births] * 3
    assert labels_of(survey, "education") == [None, "primary", None]
    assert len(set(survey.cluster)) == 3


def test_a_history_of_five_years_keeps_its_parity_and_is_marked():
    frame = dhs_frame()
    slots = frame.filter(regex="^b3").columns
    frame[slots] = frame[slots].where(frame[slots].ge(frame["v008"] - 59, axis=0))
    survey, messages = read_one(frame)
    whole = [all(date >= w.interview - 59 for date in w.births) for w in WOMEN]
    assert survey.complete.tolist() == whole
    assert survey.parity.tolist() == [len(w.births) for w in WOMEN]
    assert f"{whole.count(False)} of 240 women have an incomplete history" in messages


def test_impossible_dates_and_gaps_are_counted():
    frame = dhs_frame()
    frame.loc[MOTHER, "b3_01"] = 9998
    frame.loc[MOTHER, "b3_02"] = frame.loc[MOTHER, "b3_03"] + 2
    survey, messages = read_one(frame)
    assert np.flatnonzero(~survey.complete).tolist() == [MOTHER]
    assert "1 births are left out" in messages
    assert "1 births follow another by 1 to 8 months" in messages


def test_a_birth_in_the_month_of_the_interview_is_kept():
    woman = WOMEN[MOTHER]._replace(births=[WOMEN[MOTHER].interview], alive=[True])
    assert_holds(read_one(dhs_frame([woman]))[0], [woman])


def test_a_births_file_gives_mothers_and_no_histogram():
    survey = read_one(births_recode())[0]
    assert survey.mothers_only
    assert sorted(histories_of(survey)) == sorted(w.births for w in WOMEN if w.births)
    with pytest.raises(InputError, match="childless women have no row"):
        tabulate(births_recode())


def test_a_births_file_beside_its_womens_file_is_not_counted(tmp_path):
    write(births_recode(), tmp_path / "ZZBR62FL.DTA")
    write(dhs_frame(), tmp_path / "ZZIR62FL.DTA")
    survey, messages = read_one(tmp_path)
    assert_holds(survey)
    assert "ZZBR62FL.DTA: this births file is not used" in messages


@pytest.mark.parametrize(("prefix", "kind"), [("m", "men's file"), ("h", "household file")])
def test_another_recode_is_refused_for_what_it_is(prefix, kind):
    with pytest.raises(InputError, match=kind):
        read_histories(dhs_frame().add_prefix(prefix))


def test_old_files_fall_back_on_other_design_variables():
    frame = dhs_frame().assign(v021=0, v022=np.nan, v101=[w.cluster % 2 for w in WOMEN])
    survey = read_one(frame.rename(columns={"v025": "v102"}))[0]
    assert len(set(zip(survey.cluster, frame["v001"], strict=True))) == survey.cluster.max() + 1 == 12
    assert survey.stratum.max() + 1 == 4
    assert read_one(frame.assign(v023=frame["v001"] % 3))[0].stratum.max() + 1 == 3


def test_the_first_phase_has_its_own_code_for_infecund():
    frame = dhs_frame(WOMEN[:4]).assign(v605=[2, 5, 6, 9])
    assert labels_of(read_one(frame)[0], "desire") == ["more", "no more", "sterilised", None]
    assert labels_of(read_one(frame.assign(v000="SN"))[0], "desire") == ["more", "no more", "infecund", None]


def test_migration_compares_childhood_or_previous_residence_with_the_present():
    frame = dhs_frame(WOMEN[:3]).assign(v025=1)
    expected = ["non-migrant", "migrant", None]
    assert labels_of(read_one(frame.assign(v103=[2, 3, 9]))[0], "migration") == expected
    later = frame.assign(v104=[95, 4, 4], v105=[np.nan, 3, 9])
    assert labels_of(read_one(later)[0], "migration") == expected


def test_labels_in_place_of_codes_are_understood():
    frame = dhs_frame()
    worded = frame.assign(
        v025=frame["v025"].map({1: "Urban", 2: "Rural"}),
        v106=pd.Categorical.from_codes(frame["v106"], ["no education", "primary", "secondary", "higher"]),
        v501=frame["v501"].map({0: "never in union", 1: "living with partner"}),
        **{name: frame[name].map({0: "no", 1: "yes"}) for name in frame.filter(regex="^b5")},
    )
    ours, coded = read_one(worded)[0], read_one(frame)[0]
    assert ours.living.tolist() == coded.living.tolist()
    for name in ("residence", "education", "marital"):
        assert labels_of(ours, name) == labels_of(coded, name)


def test_a_word_where_a_number_belongs_is_named_with_its_row():
    frame = dhs_frame().astype({"v201": object})
    frame.loc[6, "v201"] = "two"
    with pytest.raises(InputError, match="in data row 7, v201 is 'two'"):
        read_histories(frame)


def test_surveys_that_share_a_recode_or_a_year_get_their_own_names():
    frames = [dhs_frame(population(60, seed, month), "CO4") for seed, month in enumerate((1203, 1263, 1264))]
    surveys, messages = with_warnings(read_histories, frames)
    assert [survey.survey for survey in surveys] == ["CO2000", "CO2005", "CO2005b"]
    assert "already named CO2005" in messages
    assert "run from 2000 to 2005" in read_one(pd.concat(frames[:2]))[1]


def test_a_state_file_is_not_counted_beside_the_national_one(tmp_path):
    state = write(dhs_frame(WOMEN[:80], "IA3").assign(v005=1_000_000), tmp_path / "KAIR42FL.DTA")
    assert read_one(state)[0].country == "IA"
    write(dhs_frame(WOMEN, "IA3"), tmp_path / "IAIR42FL.DTA")
    with pytest.raises(InputError, match=r"KAIR42FL.DTA: its women are also in .*IAIR42FL.DTA"):
        read_histories(tmp_path)


def test_a_factor_by_education_must_follow_age_and_education():
    frame = dhs_frame().assign(awfactt=110, awfacte=lambda f: 100 + f["v106"] + (50 - f["v012"]))
    assert read_one(frame)[0].all_women["education"] == pytest.approx(frame["awfacte"] / 100)
    survey, messages = read_one(frame.assign(awfacte=100 + frame.index))
    assert list(survey.all_women) == ["total"]
    assert "awfacte is not used" in messages
