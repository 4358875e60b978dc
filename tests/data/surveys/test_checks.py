"""Survey files whose shape, labels or options would mislead, built from women whose every answer is known."""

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
    write_zip,
)

import fertjax
from fertjax import InputError
from fertjax.data.surveys.dictionaries import parse_stata, parse_wfs
from fertjax.data.surveys.vocabulary import classify

DATES = {"interview": "doi", "born": "dob", "births": "kid_*"}


def estimate(frame, measure, **options):
    table, messages = with_warnings(fertjax.rates, frame, **options)
    return table[table.measure == measure].estimate.iloc[0], messages


def dated(shift=0):
    frame = dhs_frame(shift=shift).filter(regex="v008|v011|b3")
    return frame.rename(
        columns=lambda name: {"v008": "doi", "v011": "dob"}.get(name, name.replace("b3", "kid"))
    )


def test_a_row_for_each_birth_is_known_by_its_identifiers():
    survey, messages = read_one(births_recode().drop(columns="b3"))
    assert survey.parity.tolist() == [len(w.births) for w in WOMEN if w.births]
    assert (survey.mothers_only, "as in a births file" in messages) == (True, True)


def test_rows_that_are_there_twice_count_once():
    survey, messages = read_one(pd.concat([dhs_frame(), dhs_frame()[:30]]))
    assert_holds(survey)
    assert "30 of its 270 rows repeat" in messages


def test_stacked_surveys_are_refused_with_the_option_that_parts_them():
    frame = pd.concat([dhs_frame().assign(wave="a"), dhs_frame(population(seed=1)).assign(wave="b")])
    with pytest.raises(InputError, match="--map survey=wave separates them, or --map id=none"):
        read_histories(frame)
    assert_holds(read_histories(frame, map={"survey": "wave"})[0])
    assert len(read_one(frame, map={"id": "none"})[0]) == 480


def test_a_file_without_the_childless_is_of_the_universe_mothers():
    table, messages = with_warnings(fertjax.rates, dhs_frame([w for w in population(900) if w.births]))
    assert (set(table.universe), "nobody is childless" in messages) == ({"mothers"}, True)
    few_and_old = [w for w in WOMEN if w.births and w.age >= 45]
    assert set(fertjax.tabulate(dhs_frame(few_and_old)).universe) == {"all"}


@pytest.mark.parametrize(
    ("name", "woman", "man"), [("sex", 2, 1), ("gender", "F", "M"), ("sexe", "Femme", "Homme")]
)
def test_men_among_the_women_are_left_out(name, woman, man):
    men = dhs_frame(population(60, seed=2)).filter(regex="^[^b]").assign(**{name: man, "caseid": range(60)})
    frame = pd.concat([dhs_frame().assign(**{name: woman}), men.astype({"caseid": str})])
    survey, messages = read_one(frame)
    assert_holds(survey)
    assert "60 men are left out" in messages
    assert "as men in a file of women would" in read_one(frame.drop(columns=name))[1]


def test_the_sex_of_someone_else_leaves_the_women_alone():
    assert_holds(read_one(dhs_frame().assign(sex=[1, 2] * 120))[0])


def test_men_appended_under_their_own_names_are_no_couples():
    men = dhs_frame(WOMEN[:20]).filter(regex="^v").add_prefix("m")
    assert_holds(read_one(pd.concat([dhs_frame(), men]))[0])


def test_a_child_in_two_columns_is_one_birth():
    first = [w.births[0] if w.births else np.nan for w in WOMEN]
    frame = dated().assign(kid_first=first, parity=[len(w.births) for w in WOMEN])
    survey, messages = read_one(frame, map=DATES)
    assert histories_of(survey) == [w.births for w in WOMEN]
    assert "more dates of births than children" in messages


def test_histories_of_five_years_give_the_intervals_of_whole_ones():
    births = births_recode()
    earlier = [
        max((d for d in w.births if d < date), default=np.nan) for w in WOMEN for date in reversed(w.births)
    ]
    recent = births.assign(b11=births.b3 - earlier).query("v008 - b3 < 60")
    assert estimate(recent, "median_interval")[0] == pytest.approx(
        estimate(dhs_frame(), "median_interval")[0]
    )
    without, messages = estimate(recent.drop(columns="b11"), "median_interval")
    assert (np.isnan(without), "b11" in messages) == (True, True)


def test_rates_cannot_reach_back_beyond_the_histories():
    frame = dhs_frame()
    slots = frame.filter(regex="^b3").columns
    frame[slots] = frame[slots].where(frame[slots].ge(frame["v008"] - 59, axis=0))
    with pytest.raises(InputError, match="--months 1-59"):
        estimate(frame, "tfr", months="61-120")
    assert estimate(frame, "tfr", months="1-59")[0] == estimate(dhs_frame(), "tfr", months="1-59")[0]


def test_statas_months_are_known_by_their_format_or_else_doubted(tmp_path):
    frame = dated(shift=721)
    assert_holds(
        read_one(write(frame, tmp_path / "a.dta", variable_format=dict.fromkeys(frame, "%tm")), map=DATES)[0]
    )
    assert "--calendar=+721" in read_one(frame, map=DATES)[1]
    assert_holds(read_one(frame, map=DATES, calendar=721)[0])


def test_statas_days_are_dates_in_any_display_format(tmp_path):
    frame = np.floor((dated() - 721) * 365.25 / 12) + 14
    path = write(frame, tmp_path / "a.dta", variable_format=dict.fromkeys(frame, "%tdDD/NN/CCYY"))
    assert_holds(read_one(path, map=DATES)[0])


def test_births_in_years_beside_interviews_in_months_are_refused():
    frame = dated()
    frame[frame.filter(like="kid").columns] = frame.filter(like="kid") // 12 + 1900
    with pytest.raises(InputError, match="must all be century month codes"):
        read_histories(frame, map=DATES)


def test_a_trend_across_two_universes_is_announced():
    married = dhs_frame([w for w in population(900, 1, 1266) if w.married]).assign(v020=1)
    messages = with_warnings(fertjax.cohort, [married, dhs_frame(population(900))], replicates=0)[1]
    assert "joins the universes ever-married (ZZ2005) and all (ZZ2015)" in messages


@pytest.mark.parametrize(
    ("role", "label", "expected"),
    [
        ("residence", "Non-urbain", "rural"),
        ("residence", "Not rural", "urban"),
        ("residence", "Suburban", None),
        ("residence", "Outside the capital", None),
        ("education", "Post primary", "secondary"),
        ("education", "Preuniversitario", "secondary"),
        ("education", "Higher secondary", "secondary"),
        ("education", "Primaire supérieur", "primary"),
        ("education", "Pre-primary or none", "none"),
        ("education", "Less than secondary", None),
        ("marital", "Anciennement mariée/en union", "formerly married"),
        ("marital", "Estuvo casada o unida", "formerly married"),
        ("marital", "Actuellement mariée/en union", "in union"),
        ("marital", "Mariée jadis", None),
        ("wealth", "Second richest", "richer"),
        ("wealth", "Lower middle", "poorer"),
        ("education", "Never completed secondary", None),
        ("education", "Second stage of tertiary", "higher"),
        ("marital", "Single, living with partner", None),
        ("residence", "Other than urban", "rural"),
        ("residence", "Urban village", None),
    ],
)
def test_a_label_is_read_whole(role, label, expected):
    assert classify(role, label) == expected


def mics(tmp_path, labels=None, titles=None, **columns):
    frame = pd.DataFrame(
        {"HH1": 1, "HH2": range(4), "LN": 1, "wmweight": 1.0, "WM17": 1, "WB4": 46} | columns
    )
    path = write(frame, tmp_path / "wm.sav", variable_value_labels=labels, column_labels=titles)
    return read_one(path, map={"age": "WB4"})


def test_mics_has_fixed_codes_whatever_the_language(tmp_path):
    labels = {"HH6": {1: "Kota", 2: "Desa"}, "MSTATUS": {1: "Kawin", 2: "Pernah kawin", 3: "Belum"}}
    survey, messages = mics(tmp_path, labels, CEB=[0, 1, 2, 3], HH6=[1, 2, 2, 1], MSTATUS=[3, 1, 2, 1])
    assert (labels_of(survey, "residence"), messages) == (["urban", "rural", "rural", "urban"], "")
    assert labels_of(survey, "marital") == ["never married", "in union", "formerly married", "in union"]


@pytest.mark.parametrize("titles", [None, {"CM9": "Garçons décédés", "CM11": "Enfants nés vivants"}])
def test_the_dead_boys_of_the_sixth_round_are_no_parity(tmp_path, titles):
    assert mics(tmp_path, titles=titles, CM9=[0, 0, 1, 0], CM11=[0, 3, 5, 1])[0].parity.tolist() == [
        0,
        3,
        5,
        1,
    ]


def test_two_labels_in_one_class_of_two_keep_their_own_names():
    frame = pd.DataFrame({"age": 46, "parity": [0, 1], "residence": ["Urban", "Beyond town"]})
    survey, messages = read_one(frame, source="mapped")
    assert (labels_of(survey, "residence"), "both would be urban" in messages) == (
        ["Urban", "Beyond town"],
        True,
    )


@pytest.mark.parametrize(
    ("labels", "parities", "top"),
    [
        ({5: "Fünf oder mehr", 8: "Weiß nicht"}, [0, 2, 5], 5),
        ({0: "Ei yhtään", 5: "5 tai enemmän", 8: "En osaa sanoa"}, [0, 2, 5], 5),
        ({0: "N/A", 2: "1 child", 5: "4 children", 8: "7 children"}, [1, 4, 7], -1),
    ],
)
def test_the_labels_of_a_parity_are_honoured(tmp_path, labels, parities, top):
    frame = pd.DataFrame({"age": 46, "kids": [0, 2, 5, 8]})
    path = write(frame, tmp_path / "a.sav", variable_value_labels={"kids": labels})
    survey = read_one(path, map={"parity": "kids"})[0]
    assert (survey.parity.tolist(), survey.top) == (parities, top)


def test_a_country_given_by_file_sets_the_calendar(tmp_path):
    path = write(dhs_frame(shift=92).drop(columns="v000"), tmp_path / "addis.dta")
    assert_holds(read_one(path, country={"addis": "Éthiopie"})[0])


def test_a_mapped_factor_and_a_mapped_weight_are_used_as_they_are():
    frame = dhs_frame().assign(awfactt=120, awfactu=130, own=2.0, people=dhs_frame().v005 / 10)
    plain = estimate(dhs_frame(), "tfr", by="residence")[0]
    assert estimate(frame, "tfr", by="residence", map={"all_women": "own"})[0] == pytest.approx(plain / 2)
    assert read_one(frame, map={"weight": "people"})[0].weight.tolist() == frame.people.tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"map": {"child_age": "v130"}},
        {"map": {"alive": "v130"}},
        {"map": {"all_women": "none_"}},
        {"country": {"x.dta": "KE"}},
    ],
)
def test_an_option_that_can_take_no_effect_is_refused(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read_histories(dhs_frame().assign(none_=0), **options)


def test_a_mapped_year_takes_effect():
    assert read_one(dhs_frame().assign(y=2014), map={"year": "y"})[0].survey == "ZZ2014"


def test_a_missing_weight_is_needed_only_to_weight():
    frame = dhs_frame().drop(columns="v005")
    with pytest.raises(InputError, match="--weights none"):
        fertjax.tabulate(frame)
    assert fertjax.tabulate(frame, weights="none").equals(fertjax.tabulate(dhs_frame(), weights="none"))


def test_an_unused_column_that_could_be_a_weight_is_named():
    frame = pd.DataFrame({"age": 46, "parity": [0, 1, 4], "hochrechnung": [10, 20, 300]})
    assert "--map weight=hochrechnung" in read_one(frame, source="mapped")[1]
    assert read_one(frame, source="mapped", map={"weight": "none"})[1] == ""


def test_one_year_of_a_continuous_survey_is_not_counted_beside_the_whole():
    years = [dhs_frame(population(200, k, 1254 + 12 * k)) for k in range(7)]
    with pytest.raises(InputError, match="its women are also in"):
        with_warnings(read_histories, [pd.concat(years), years[-1]])


@pytest.mark.parametrize("suffix", [".sav", ".csv", ".zip", ".parquet"])
def test_modules_are_joined_on_their_key(tmp_path, suffix):
    frame, ending = dhs_frame(), suffix.replace("zip", "dta")
    parts = {
        "REC0111": frame.filter(regex="caseid|v0|v1"),
        "RE223132": frame[["caseid", "v201"]][::-1],
        "REC21": births_recode()[["caseid", "b3"]].sample(frac=1, random_state=0),
        "REC41": births_recode()[["caseid"]].assign(midx=1),
    }
    paths = [
        write(part.rename(columns=str.upper), tmp_path / "m" / f"{name}{ending}")
        for name, part in parts.items()
    ]
    given = (
        write_zip(tmp_path / "m.zip", {path.name: path for path in paths})
        if suffix == ".zip"
        else tmp_path / "m"
    )
    assert_holds(read_one(given)[0])
    assert fertjax.tabulate(given)["count"].equals(fertjax.tabulate(frame)["count"])


def test_a_blank_total_fertility_comes_with_its_reason():
    value, messages = estimate(dhs_frame([w for w in WOMEN if not 19 <= w.age <= 29]), "tfr")
    assert (np.isnan(value), "too few of its women were aged 20-24" in messages) == (True, True)


def test_dictionaries_as_their_publishers_write_them():
    text = 'infile dictionary {\n_lines(1)\n_line(1)\n_column(3) numeric AGE %2f "Age"\n}'
    assert [tuple(field[:3]) for field in parse_stata(text).fields] == [("AGE", 3, 2)]
    assert parse_wfs("( COUNTRY CODE : LS\nV010        1  2\n").about == "LSSR"


def test_modules_in_folders_of_their_own_are_joined_and_stray_rows_counted(tmp_path):
    births = births_recode()[["caseid", "b3"]]
    write(dhs_frame().filter(regex="caseid|v0"), tmp_path / "Modulo66" / "REC0111.sav")
    write(pd.concat([births, births[:9].assign(caseid="x")]), tmp_path / "Modulo67" / "REC21.sav")
    write(births[["caseid"]].assign(midx=1), tmp_path / "Modulo69" / "REC41.sav")
    survey, messages = read_one(tmp_path)
    assert_holds(survey)
    assert "9 rows of" in messages


def test_a_top_class_in_unknown_words_is_settled_by_top(tmp_path):
    frame = pd.DataFrame({"age": [45, 46, 47, 49], "kids": [0, 2, 5, 8]})
    path = write(frame, tmp_path / "a.sav", variable_value_labels={"kids": {5: "Viisi tai yli", 8: "EOS"}})
    assert "--top 5 reads 5 as 'or more'" in read_one(path, map={"parity": "kids"})[1]
    survey = read_one(path, map={"parity": "kids"}, top=5)[0]
    assert (survey.parity.tolist(), survey.top) == ([0, 2, 5], 5)


def test_a_title_names_the_sex(tmp_path):
    frame = pd.DataFrame({"age": 46, "parity": [1, 2, 3, 4], "p02": [1, 2, 1, 2]})
    path = write(frame, tmp_path / "a.sav", column_labels={"p02": "Sex of respondent"})
    assert read_one(path, source="mapped")[0].parity.tolist() == [2, 4]


def test_a_column_of_lists_is_no_obstacle():
    assert (
        len(read_one(pd.DataFrame({"age": 46, "parity": [0, 1], "tags": [[1], []]}), source="mapped")[0]) == 2
    )


def test_a_mapped_file_from_a_country_with_its_own_calendar_is_doubted():
    assert "--calendar ethiopian" in read_one(dated(shift=92), map=DATES, country="ET")[1]


def test_a_country_given_to_a_file_of_several_is_reported():
    frame = pd.concat([dhs_frame(recode="KE6"), dhs_frame(population(seed=1), recode="PE6")])
    table = with_warnings(fertjax.tabulate, frame)[0]
    for given in (frame, table):
        assert "several countries (KE, PE)" in with_warnings(fertjax.tabulate, given, country="KE")[1]
    assert "several" not in with_warnings(fertjax.tabulate, dhs_frame(), country="KE")[1]


@pytest.mark.parametrize(
    ("name", "value"), [("top", 6), ("sheet", "a"), ("decimal", "comma"), ("encoding", "cp850")]
)
def test_an_option_for_tables_is_reported_where_there_is_none(name, value):
    assert f"--{name}: " in with_warnings(fertjax.tabulate, dhs_frame(), **{name: value})[1]


def test_map_on_a_table_of_counts_points_to_columns():
    table = pd.DataFrame({"years": 45, "kids": range(6), "femmes": [40, 90, 300, 200, 80, 30]})
    with pytest.raises(InputError, match="leave out --map and name its columns with --columns"):
        read_one(table, map={"parity": "kids"})
    messages = read_one(table, map={"parity": "kids", "age": "years"})[1]
    assert ("leave out --map" in messages, "--map weight" in messages) == (True, False)
    followed = with_warnings(fertjax.tabulate, table, columns={"parity": "kids", "count": "femmes"})[0]
    assert followed["count"].sum() == 740
