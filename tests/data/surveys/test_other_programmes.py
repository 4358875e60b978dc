import numpy as np
import pandas as pd
import pytest
from survey_files import (
    WOMEN,
    assert_holds,
    histories_of,
    labels_of,
    population,
    read_histories,
    read_one,
    wfs_dictionary,
    with_warnings,
    write,
    write_flat,
    write_zip,
)

from fertjax import InputError
from fertjax.data.inputs import tabulate
from fertjax.data.rates import rates
from fertjax.data.survey_options import PROGRAMMES
from fertjax.data.surveys.programmes import READERS
from fertjax.data.surveys.vocabulary import classify

IN_1977 = population(interview=930)


def wfs_frame(women=IN_1977):
    rows = []
    for w in women:
        row = {"v004": w.cluster, "v006": round(w.weight * 1000), "v007": w.interview, "v008": w.born}
        # The five-year age group, under the name that DHS gives to her date of birth.
        row |= {"v011": w.age // 5 - 2, "m012": w.born + 190 if w.married else 8888, "v208": len(w.births)}
        for slot in range(10):
            used = slot < len(w.births)
            row[f"b{slot + 1:02}2"] = w.births[slot] if used else 8888
            row[f"b{slot + 1:02}5"] = 3 if used and not w.alive[slot] else 88
        rows.append(row | {"v702": 1 if w.urban else 2, "v704": w.education + 1})
    return pd.DataFrame(rows)


def test_wfs_names_keep_their_own_meaning(tmp_path):
    layout = write_flat(wfs_frame(), tmp_path / "lssr03.dat")
    labels = {"v704": {1: "No schooling", 2: "Primary", 3: "Secondary +", 4: "Koranic"}}
    (tmp_path / "lssr03.dct").write_text(wfs_dictionary(layout, labels))
    survey, messages = read_one(tmp_path)
    assert_holds(survey, IN_1977)
    assert (survey.survey, survey.programme, survey.ever_married) == ("LS1977", "wfs", False)
    assert survey.living.tolist() == [sum(w.alive) for w in IN_1977]
    weights = np.array([w.weight for w in IN_1977])
    assert survey.weight == pytest.approx(weights / weights.mean())
    levels = ("none", "primary", "secondary", None)
    assert labels_of(survey, "education") == [levels[w.education] for w in IN_1977]
    assert "fits no standard class: Koranic" in messages


def test_wfs_converted_from_issa_or_without_births():
    frame = wfs_frame()
    issa = frame.rename(columns={f"b{k:02}2": f"bdat_{k:02}" for k in range(1, 11)})
    assert_holds(read_one(issa)[0], IN_1977)
    assert read_one(frame.filter(regex="^[vm]"))[0].age.tolist() == [w.age for w in IN_1977]


def test_an_ever_married_wfs_is_detected_and_labelled():
    table, messages = with_warnings(tabulate, wfs_frame([w for w in IN_1977 if w.married]))
    assert set(table["universe"]) == {"ever-married"}
    assert "only ever-married women were asked" in messages


def mics_women(**names):
    """The women's file, ending in a woman who was not interviewed; `names` renames for a round."""
    rows = [
        {"HH1": w.cluster, "HH2": 1, "LN": w.line, "result": 1, "interview": w.interview, "WDOB": w.born}
        | {"age": w.age, "CM1": 1 if w.births else 2, "total": len(w.births) or np.nan, "wmweight": w.weight}
        | {"HH6": 1 if w.urban else 2}
        for w in WOMEN
    ]
    absent = {"HH1": 1, "HH2": 2, "LN": 1, "result": 3, "wmweight": 0}
    return pd.DataFrame([*rows, absent]).rename(columns=names)


def mics_births():
    rows = [
        {
            "HH1": w.cluster,
            "HH2": 1,
            "LN": w.line,
            "BHLN": k + 1,
            "BH4C": date,
            "BH5": 2 - alive,
            "wmweight": 1,
        }
        for w in WOMEN
        for k, (date, alive) in enumerate(zip(w.births, w.alive, strict=True))
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


MICS6 = {"result": "WM17", "interview": "WDOI", "age": "WB4", "total": "CEB"}


def test_mics_women_are_joined_to_their_births_in_a_folder_or_a_zip(tmp_path):
    folder = tmp_path / "Togo MICS6"
    write(mics_women(**MICS6).assign(CM9=7), folder / "wm.sav")
    write(mics_births(), folder / "bh.sav")
    write(pd.DataFrame({"HH1": [1], "HH2": [1], "hhweight": [1.0]}), folder / "hh.sav")
    survey, messages = read_one(folder)
    assert_holds(survey)
    assert (survey.survey, survey.country) == ("Togo MICS6", None)
    assert survey.weight.tolist() == [w.weight for w in WOMEN]
    assert survey.living.tolist() == [sum(w.alive) for w in WOMEN]
    assert "1 of 241 women are left out: 1 did not complete the interview" in messages
    zipped = write_zip(tmp_path / "togo.zip", {f"SPSS/{path.name}": path for path in folder.iterdir()})
    survey = read_one(zipped, country={"togo": "TG"})[0]
    assert_holds(survey)
    assert survey.survey == "TG2015"
    with pytest.raises(InputError, match="not the women's file"):
        read_histories(folder / "bh.sav")


def test_births_that_arrive_later_or_damaged_are_noticed(tmp_path):
    women = write(mics_women(**MICS6), tmp_path / "wm.sav")
    assert read_one(women)[0].births is None
    births = write(mics_births(), tmp_path / "bh.sav")
    assert_holds(read_one(women)[0])
    births.write_bytes(births.read_bytes()[:100])
    with pytest.raises(InputError, match=r"bh\.sav"):
        read_histories(women)


def test_mics_births_are_not_joined_to_another_surveys_women(tmp_path):
    togo, benin = (write(mics_women(**MICS6), tmp_path / f"{name}_wm.sav") for name in ("togo", "benin"))
    write(mics_births(), tmp_path / "togo_bh.sav")
    assert_holds(read_one(togo)[0])
    with pytest.raises(InputError, match="its own folder"):
        read_histories(benin)


def test_one_mics_name_means_different_things_by_round():
    third = mics_women(result="WM7", interview="cmcdoiw", age="WM9", total="CM9")
    assert read_one(third)[0].parity.tolist() == [len(w.births) for w in WOMEN]
    fifth = mics_women(result="WM7", interview="WDOI", age="WB2", total="CM10").assign(WB4=2, CM9=0)
    with pytest.raises(InputError, match="--map parity=COLUMN"):
        read_histories(fifth)
    fifth.loc[0, "WDOB"] = 9999
    survey = read_one(fifth, map={"parity": "CM10"})[0]
    assert survey.age.tolist() == [w.age for w in WOMEN]
    assert survey.parity.tolist() == [len(w.births) for w in WOMEN]


def test_mics_in_a_local_calendar_asks_for_it():
    frame = mics_women(**MICS6)
    frame[["WDOI", "WDOB"]] += 681
    with pytest.raises(InputError, match="would fall in 2072"):
        read_histories(frame)
    assert read_one(frame, calendar="nepali")[0].year == 2015


def test_mics_without_histories_links_children_at_home_but_gives_no_intervals(tmp_path):
    write(mics_women(**MICS6), tmp_path / "wm.sav")
    people = pd.DataFrame(
        {
            "HH1": [2, 1, 1, 1, 1],
            "HH2": 1,
            "HL1": range(31, 36),
            "HL6": [3, 0, 14, 15, 3],
            "HL14": [1, 2, 2, 2, 0],
        }
    )
    write(
        people,
        tmp_path / "hl.sav",
        column_labels={"HL6": "Age", "HL14": "Natural mother's line number in HH"},
    )
    survey = read_one(tmp_path)[0]
    children = survey.own_children
    assert (children.mother.tolist(), children.age.tolist()) == ([1, 12, 12], [3, 0, 14])
    assert children.unmatched[[0, 3]].tolist() == [0, 0.5]
    table, messages = with_warnings(rates, survey)
    assert set(table["measure"]) == {"mean_ceb", "heaping_women_ages"}
    assert "no birth histories" in messages
    write(people, tmp_path / "hl.sav")
    assert "--map mother_line=COLUMN" in read_one(tmp_path)[1]
    named = read_one(tmp_path, map={"child_age": "HL6", "mother_line": "HL14"})[0]
    assert named.own_children.age.tolist() == [3, 0, 14]


def write_nsfg(folder, yearly=False):
    women = pd.DataFrame(
        {"CASEID": k + 1, "AGER": w.age, "PARITY": len(w.births), "CMINTVW": w.interview, "CMBIRTH": w.born}
        | {"WGT2013_2015": 5000, "SEST": w.cluster % 3, "SECU": w.cluster // 7 + 1}
        for k, w in enumerate(WOMEN)
    )
    rows = [{"CASEID": 1, "OUTCOME": 4, "DATEND": 1300, "NBRNALIV": np.nan}]
    for k, w in enumerate(WOMEN):
        for date in sorted(set(w.births)):
            babies = w.births.count(date) if k % 2 or w.births.count(date) > 1 else 9
            when = 1900 + date // 12 if yearly else date
            rows.append({"CASEID": k + 1, "OUTCOME": 1, "DATEND": when, "NBRNALIV": babies})
    for kind, frame in (("Resp", women), ("Preg", pd.DataFrame(rows))):
        layout = write_flat(frame, folder / f"2013_2015_Fem{kind}Data.dat")
        lines = [f'_column({a}) int {name} %{b - a + 1}f "ABOUT {name}"' for name, a, b, _ in layout]
        (folder / f"2013_2015_Fem{kind}Setup.dct").write_text(
            "infile dictionary {\n" + "\n".join(lines) + "\n}"
        )


def test_nsfg_twins_share_a_row_and_clusters_are_numbered_within_strata(tmp_path):
    write_nsfg(tmp_path)
    survey = read_one(tmp_path)[0]
    assert_holds(survey)
    assert (survey.survey, survey.cluster.max() + 1, survey.stratum.max() + 1) == ("US2015", 6, 3)


def test_nsfg_years_are_not_taken_for_months(tmp_path):
    write_nsfg(tmp_path, yearly=True)
    survey, messages = read_one(tmp_path)
    assert survey.births is None
    assert "by year only" in messages


def iso(month):
    return f"{1900 + (month - 1) // 12}-{(month - 1) % 12 + 1:02}-15"


def test_any_table_with_a_column_for_each_birth(tmp_path):
    frame = pd.DataFrame(
        {"seen": iso(w.interview), "dob": iso(w.born), "iso": "NA", "district": f"{w.cluster:03}"}
        | {f"kid{k + 1}": iso(date) for k, date in enumerate(w.births)}
        for w in WOMEN
    )
    mapping = {"interview": "seen", "born": "dob", "births": "kid*", "country": "iso"}
    survey = read_one(write(frame, tmp_path / "mine.csv"), ["district"], map=mapping)[0]
    assert_holds(survey)
    assert survey.survey == "NA2015"
    assert labels_of(survey, "district") == frame["district"].tolist()
    with pytest.raises(InputError, match="no column 'dobb', which --map gives for born; the nearest are dob"):
        read_histories(frame, map=mapping | {"born": "dobb"})
    with pytest.raises(InputError, match="'15/07/2015', which is neither"):
        read_histories(frame.assign(seen="15/07/2015"), map=mapping)
    with pytest.raises(InputError, match="day numbers"):
        read_histories(frame.assign(seen=42170), map=mapping)


def test_any_table_with_a_row_for_each_birth():
    frame = pd.DataFrame(
        {"id": k, "interview": w.interview, "born": w.born, "child": date}
        for k, w in enumerate(WOMEN)
        for date in w.births or [None]
    )
    survey = read_one(frame, map={"births": "child"})[0]
    assert (histories_of(survey), survey.mothers_only) == ([w.births for w in WOMEN], False)
    assert read_one(frame.dropna(), map={"births": "child"})[0].mothers_only
    with pytest.raises(InputError, match="tell women apart"):
        read_histories(frame.assign(id=frame["id"] // 2), map={"births": "child"})


def test_a_table_of_several_years_is_several_surveys():
    frame = pd.DataFrame({"age": 46, "parity": [1, 2, 2], "year": [1990, 1990, 2000], "country": "DE"})
    with pytest.raises(InputError, match="--source"):
        read_histories(frame)
    table = with_warnings(tabulate, frame, source="mapped", weights="none")[0].query("count > 0")
    assert table[["survey", "parity"]].to_numpy().tolist() == [
        ["DE1990", "1"],
        ["DE1990", "2"],
        ["DE2000", "2"],
    ]


@pytest.mark.parametrize(
    ("role", "label", "expected"),
    [
        ("education", "Pre-primary or none", "none"),
        ("education", "None/primary", None),
        ("education", "Higher secondary", "secondary"),
        ("education", "Supérieur", "higher"),
        ("education", "Non-standard curriculum", None),
        ("education", "Missing/DK", None),
        ("marital", "Never married/in union", "never married"),
        ("marital", "Formerly married/in union", "formerly married"),
        ("marital", "Currently married/in union", "in union"),
        ("marital", "Not married", None),
        ("marital", "Unmarried", None),
        ("residence", "Urbain", "urban"),
        ("residence", "Semi-urban", None),
        ("desire", "Wants no more", "no more"),
        ("desire", "Wants, unsure timing", "more"),
    ],
)
def test_labels_fall_into_the_right_class_or_none(role, label, expected):
    assert classify(role, label) == expected


def test_the_programmes_that_can_be_named_are_those_with_a_reader():
    assert set(PROGRAMMES) == set(READERS)


def test_stacked_mics_surveys_are_named_and_then_read_apart_with_their_own_births(tmp_path):
    women, births = mics_women(**MICS6), mics_births()
    later_women = women.assign(WDOI=women.WDOI + 12, WDOB=women.WDOB + 12)
    write(pd.concat([women.assign(pays="A"), later_women.assign(pays="B", HH2=9)]), tmp_path / "wm.sav")
    assert "--map survey=pays separates them" in read_one(tmp_path)[1]
    assert "pays" not in read_one(tmp_path, map={"survey": "none"})[1]
    write(pd.concat([women.assign(pays="A"), later_women.assign(pays="B")]), tmp_path / "wm.sav")
    write(births, tmp_path / "bh.sav")
    with pytest.raises(InputError, match=r"^\S*bh.sav: it has no pays to tell the surveys apart"):
        read_histories(tmp_path, map={"survey": "pays"})
    write(
        pd.concat([births.assign(pays="A"), births.assign(pays="B", BH4C=births.BH4C + 12)]),
        tmp_path / "bh.sav",
    )
    first, second = with_warnings(read_histories, tmp_path, map={"survey": "pays"})[0]
    assert_holds(first)
    assert (second.survey, second.births.date.tolist()) == ("B", (first.births.date + 12).tolist())


def test_blanks_for_the_young_show_that_only_the_married_were_asked():
    women = mics_women(**MICS6)
    assert not read_one(women)[0].ever_married
    is_single = (women.WB4 < 25) & (women.index % 4 > 0)
    women.loc[is_single, ["CM1", "CEB"]] = np.nan
    survey, messages = read_one(women)
    assert (survey.ever_married, "taken for a sample of the ever-married" in messages) == (True, True)


def nsfg_wave(women, first_id, weight):
    respondents = pd.DataFrame(
        {"caseid": k, "ager": w.age, "parity": len(w.births), "cmintvw": w.interview, "cmbirth": w.born}
        | {weight: 5000}
        for k, w in enumerate(women, first_id)
    )
    births = [(k, 1, date) for k, w in enumerate(women, first_id) for date in w.births]
    return respondents, pd.DataFrame(births, columns=["caseid", "outcome", "datend"])


def test_stacked_nsfg_waves_are_told_by_their_weights(tmp_path):
    earlier = population(200, seed=1, interview=1350)
    waves = nsfg_wave(earlier, 1, "wgt2011_2013"), nsfg_wave(WOMEN, 1000, "wgt2013_2015")
    respondents, pregnancies = map(pd.concat, zip(*waves, strict=True))
    write(pregnancies, tmp_path / "preg.csv")
    write(respondents, tmp_path / "resp.csv")
    for survey, women in zip(with_warnings(read_histories, tmp_path)[0], (earlier, WOMEN), strict=True):
        assert_holds(survey, women)
    write(respondents.assign(wgt2011_2015=2500), tmp_path / "resp.csv")
    assert read_one(tmp_path)[0].weight.tolist() == [2500] * 440


def test_a_subset_of_the_pregnancy_file_does_not_pass_for_all_women():
    respondents, pregnancies = nsfg_wave(WOMEN, 1, "finalwgt")
    rows = pregnancies.merge(respondents).drop(columns="outcome")
    with pytest.raises(InputError, match="pregnancy file"):
        read_one(rows)
    assert "the women who had none are missing" in read_one(pd.concat([rows] * 2).drop(columns="datend"))[1]


@pytest.mark.parametrize("women_of", [["Ghana", "Togo"], ["Ghana"]])
def test_stacked_births_are_matched_by_label_whatever_their_codes(women_of, tmp_path):
    births = mics_births()
    write(
        pd.concat([births.assign(svy=2), births.assign(svy=1, BH4C=births.BH4C - 1)]),
        tmp_path / "bh.sav",
        variable_value_labels={"svy": {1: "Togo", 2: "Ghana"}},
    )
    women = pd.concat([mics_women(**MICS6).assign(svy=code) for code in range(1, len(women_of) + 1)])
    write(women, tmp_path / "wm.sav", variable_value_labels={"svy": dict(enumerate(women_of, 1))})
    assert_holds(with_warnings(read_histories, tmp_path, map={"survey": "svy"})[0][0])


def test_blanks_that_mean_no_children_are_not_taken_for_single_women():
    women = mics_women(**MICS6).drop(columns="CM1")
    women.loc[women.WB4 < 25, "CEB"] = np.nan
    assert not read_one(women)[0].ever_married


def test_nsfg_waves_keep_their_own_design_and_pregnancy_files(tmp_path):
    earlier = population(200, seed=1, interview=1350)
    first, its_births = nsfg_wave(earlier, 1, "wgt2011_2013")
    second, other_births = nsfg_wave(WOMEN, 1000, "wgt2013_2015")
    write(its_births, tmp_path / "preg1.csv")
    write(other_births, tmp_path / "preg2.csv")
    waves = [first.assign(wave=1, secu_r=first.caseid % 4), second.assign(wave=2, secu=second.caseid % 6)]
    write(pd.concat(waves).assign(wgt2011_2015=2500), tmp_path / "resp.csv")
    assert_holds(read_one(tmp_path)[0], [*earlier, *WOMEN])
    apart = with_warnings(read_histories, tmp_path, map={"survey": "wave"})[0]
    assert [(set(one.weight), one.cluster.max() + 1) for one in apart] == [({5000}, 4), ({5000}, 6)]
    write(pd.concat(waves), tmp_path / "resp.csv")
    with pytest.raises(InputError, match="survey=none cannot take effect"):
        read_histories(tmp_path, map={"survey": "none"})
