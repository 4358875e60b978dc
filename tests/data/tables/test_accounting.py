"""Every column and row of a table is used rightly, or is named with the option that settles it."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from survey_files import with_warnings

import fertjax
from fertjax import InputError
from fertjax.cli import main
from fertjax.data.inputs import read_histograms

COUNTS = [130, 170, 410, 220, 70]
WHOLE = dict(zip(["0", "1", "2", "3", "4+"], COUNTS, strict=True))


def classes(histograms, row=0):
    return {str(parity): round(count, 6) for parity, count in histograms.classes(row).items()}


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.csv", **options):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return with_warnings(read_histograms, tmp_path / name, **options)

    return read


def wide(*names, extra=()):
    return ",".join(["survey", *names]) + "\n" + ",".join(map(str, ["A", *COUNTS, *extra])) + "\n"


@pytest.mark.parametrize(
    "names",
    [
        ("ceb_0", "ceb_1", "ceb_2", "ceb_3", "ceb_4p"),
        ("0 (no births)", "1", "2", "3", "4 (or more)"),
        ("Sans enfant", "1 enfant", "2 enfants", "3 enfants", "4 enfants et plus"),
        ("Ninguno", "Uno", "Dos", "Tres", "Cuatro y más"),
        ("Kinderlos", "1 Kind", "2 Kinder", "3 Kinder", "mehr als 3 Kinder"),
        ("Nulliparous", "1", "2", "3", "ge4"),
    ],
)
def test_classes_in_known_words_are_read_in_silence(read, names):
    histograms, messages = read(wide(*names))
    assert (classes(histograms), messages) == (WHOLE, "")


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (wide("0", "1", "2", "3", "4 tai enemmän"), "4 tai enemmän"),
        (wide("X0", "X1", "X2", "X3", "X4."), "X4."),
        (wide("0", "1", "2", "3", "yli 3"), "yli 3"),
        (wide("0 lasta", "1 lapsi", "2 lasta", "3 lasta", "4+ last"), "4+ last"),
        (wide("0", "1", "kaksi", "3", "4+"), "kaksi"),
        (wide("Lapseton", "1", "2", "3", "4+", "Yhteensä", extra=[1000]), "Lapseton"),
        (wide("barn_0", "barn_1", "barn_2", "barn_3", "barn_4fler"), "barn_4fler"),
    ],
)
def test_a_class_in_unknown_words_is_read_by_its_place_and_named(read, content, named):
    histograms, messages = read(content)
    assert classes(histograms) == WHOLE
    assert repr(named) in messages


def test_women_that_only_the_total_shows_are_never_dropped_in_silence(read):
    with pytest.raises(InputError, match=r"'Muut' seems to hold women.*--columns 4\+=Muut"):
        read(wide("0", "1", "2", "3", "Muut", "Total", extra=[1000]))
    histograms, messages = read(wide(*WHOLE, "Tuntematon", "Total", extra=[50, 1050]))
    assert (classes(histograms), "'Tuntematon'" in messages, "50 women of unknown" in messages) == (
        WHOLE,
        True,
        True,
    )


@pytest.mark.parametrize(
    "content",
    [
        "survey,year,0,1,2,3,4,n,mean\nA,1990,130,170,410,220,7,937,1.79\n",
        "Jahrgang,0,1,2,3,4,Yhteensä\n1950,130,170,410,220,7,937\n",
        "survey,0,1,2,3,4,wealth\nA,130,170,410,220,7,0.35\n",
        "survey,gdp,round,0,1,2,3,4,under5_mortality,pct missing age\nA,600,3,130,170,410,220,7,120,2.5\n",
        "survey,gdp,0,1,2,3,4+,area\nA,600,130,170,410,220,70,35\n",
    ],
)
def test_covariates_that_cannot_be_classes_bring_no_warning(read, content):
    assert read(content)[1] == ""


@st.composite
def spoilt_tables(draw):
    """A wide table with one class renamed, moved or both; the women written; and that column's name."""
    top, rows = draw(st.integers(4, 9)), draw(st.integers(1, 3))
    counts = np.array(
        draw(st.lists(st.integers(21, 900), min_size=rows * (top + 1), max_size=rows * (top + 1)))
    )
    names = [*map(str, range(top)), f"{top}+"]
    frame = pd.DataFrame(counts.reshape(rows, -1), columns=names)
    if draw(st.booleans()):
        frame["Total"] = frame.sum(axis=1)
    frame.insert(0, "survey", [f"s{k}" for k in range(rows)])
    k = draw(st.integers(0, top))
    spellings = [
        names[k],
        f"{k} lapsi",
        f"v{k}",
        f"{k}_",
        f"({k})",
        f"#{k}",
        "foo",
        "Muut",
        "rest",
        "year",
        "кол",
    ]
    name, column = draw(st.sampled_from(spellings)), frame.pop(names[k])
    frame.insert(draw(st.one_of(st.just(k + 1), st.integers(0, frame.shape[1]))), name, column)
    return frame, counts.reshape(rows, -1).sum(axis=1), name


@settings(max_examples=400)
@given(spoilt_tables())
def test_the_women_read_are_the_women_written_or_a_message_names_the_column(spoilt):
    frame, written, name = spoilt
    try:
        histograms, messages = with_warnings(read_histograms, frame)
    except InputError as error:
        assert repr(name) in str(error)
    else:
        assert np.array_equal(histograms.n, written) or repr(name) in messages


@pytest.mark.parametrize(
    "content",
    [
        "Birth cohort 0 1 2 3 4 or more Number of women\n1950 130 170 410 220 70 1000\n",
        "Table 2 Women by parity\nPays de naissance 0 1 2 3 4+ Moy.\nSierra Leone 130 170 410 220 70 2.1\n"
        "Mali 1 2 3 4 5 2.9\nSource: a report of 2011\n",
        "Edad 0 1 2 3 4 y más Total\n45-49 130,0 170,0 410,0 220,0 70,0 1000,0\n",
        "Age 0 1 2 3 4 eller fler\n45 - 49 130 170 410 220 70\n",
        "Children ever born Number of women\n0 130\n1 170\n2 410\n3 220\n4 or more 70\n",
        '"0","1","2","3","4+"\n"Kenya",130,170,410,220,70\n',
        '"parity" "count"\n"1" "0" 130\n"2" "1" 170\n"3" "2" 410\n"4" "3" 220\n"5" "4+" 70\n',
    ],
)
def test_a_header_of_other_width_is_lined_up_with_its_rows(read, content):
    assert classes(read(content)[0]) == WHOLE


@pytest.mark.parametrize(
    "content",
    [
        "Age, group,0,1,2,3,4+,Mean\n45-49,130,170,410,220,70,2.1\n",
        "Age group 0 1 2 3 4+\n45-49 130 170 410 220 70 1000\n",
        "Vuoden luku 0 1 2 3 4+\n1990 130 170 410 220 70 1.9\n",
        "Age 0 1 2 3 4+\n45-49 130 170 1 410 220 70\n",
    ],
)
def test_a_header_that_cannot_be_lined_up_is_refused(read, content):
    with pytest.raises(InputError, match="line up"):
        read(content)


def test_a_tables_own_mean_is_a_check(read):
    assert "own mean (1.93 against 1.2)" in read(wide(*WHOLE, "Mean", extra=[1.2]))[1]
    assert read(wide(*WHOLE, "Mean number of living children", extra=[1.2]))[1] == ""


PARITIES = [0, 1, 2, 2, 3, 4, 2, 5] * 3


def people(**columns):
    return pd.DataFrame(
        {"ceb": PARITIES + [0] * 24} | {k: [v[0]] * 24 + [v[1]] * 24 for k, v in columns.items()}
    )


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("Geschlecht", "wm"),
        ("sexo", "MH"),
        ("q3", ["Femme", "Homme"]),
        ("gender", [2, 1]),
        ("female", [1, 0]),
        ("x", "FM"),
        ("sex_at_birth", "FM"),
        ("mujer", [1, 0]),
        ("gender", ["Nainen tai muu", "male"]),
        ("sex", [1, 2]),
        ("sex", [0, 1]),
    ],
)
def test_men_are_left_out_of_a_table_of_people(name, codes):
    histograms, messages = with_warnings(read_histograms, people(**{name: codes}))
    assert (histograms.n[0], histograms.mean_parity[0], "24 rows" in messages) == (
        24,
        np.mean(PARITIES),
        True,
    )
    assert read_histograms(people(**{name: codes}), columns={"sex": "none"}).n[0] == 48


def test_a_sex_that_is_not_understood_or_not_hers_keeps_everyone():
    histograms, messages = with_warnings(read_histograms, pd.DataFrame({"ceb": PARITIES, "sex": [0, 1] * 12}))
    assert (histograms.n[0], "--where 'sex=VALUE'" in messages) == (24, True)
    assert with_warnings(read_histograms, people(head_sex=["female", "male"]))[1] == ""


@pytest.mark.parametrize("name", ["wtssall", "final_wgt", "Pondération", "factor_expansion", "Gewicht"])
def test_a_weight_under_any_usual_name_is_used(name):
    histograms = with_warnings(read_histograms, people(**{name: [300, 100]}))[0]
    assert histograms.mean_parity[0] == pytest.approx(0.75 * np.mean(PARITIES))


@pytest.mark.parametrize(
    ("column", "notice"),
    [
        ({"paino": [1.4, 0.6]}, "--columns weight=paino"),
        ({"x7": [400, 100]}, "--columns weight=x7"),
        ({"nem": ["nő", "férfi"]}, "--where 'nem=nő' keeps the women"),
        ({"agegrp": [7, 1]}, "gives no years of age"),
        ({"peso": [61.5, 70]}, "--columns weight=peso"),
        ({"ikä": [47, 18]}, "if ikä is her age"),
        ({"grp": ["45 to 49", "15 to 19"]}, "--where 'grp=45 to 49'"),
        ({"Edad": [47, 18]}, "--where 'Edad=45-49'"),
    ],
)
def test_a_column_that_could_be_a_weight_or_an_age_is_named(column, notice):
    assert notice in with_warnings(read_histograms, people(**column))[1]


def test_the_usual_columns_of_a_clean_table_of_women_bring_no_warning():
    frame = people(
        age=[45, 49], region=[1, 4], urban=[0, 1], income=[1200.5, 300], age_at_marriage=["15-19", "20-24"]
    )
    frame = frame.assign(ceb=PARITIES * 2, risk_factor=[1, 2, 3] * 16, firstborn=["male", "female"] * 24)
    assert with_warnings(read_histograms, frame.assign(id=range(48), year=2010))[1] == ""


def test_a_table_with_a_row_for_each_birth_counts_each_woman_once():
    frame = pd.DataFrame({"woman_id": range(24), "ceb": PARITIES})
    histograms, messages = with_warnings(
        read_histograms, frame.loc[frame.index.repeat(frame.ceb.clip(lower=1))]
    )
    assert (histograms.mean_parity[0], "a row for each birth" in messages) == (np.mean(PARITIES), True)


def block(prefix="", scale=1):
    return "".join(f"{prefix}{label},{count * scale},{count}\n" for label, count in WHOLE.items())


@pytest.mark.parametrize(
    "content",
    [
        f"parity,2001,2011\n40-44,,\n{block(scale=2)}45-49,,\n{block()}",
        f"Enfants,2001,2011\n40 à 44 ans,2000,1000\n{block(scale=2)}45 à 49 ans,1000,1000\n{block()}",
        f"Edad e hijos,2001,2011\nTotal,3000,2000\n40-44,,\n{block(scale=2)}45-49,,\n{block()}",
        ",2001,,,2011,,\nAge,0,1,2+,0,1,2+\n40-44,300,700,1000,100,400,500\n45-49,100,300,600,200,300,500\n",
        f"age,parity,2001,2011\n40-44{block(',', 2)}45-49{block(',')}",
        f"parity,40-44,45-49\n2001,,\n{block(scale=2)}2011,,\n{block()}",
    ],
)
def test_parities_nested_under_ages_or_years_are_histograms_of_their_own(read, content):
    histograms = read(content)[0]
    assert sorted(histograms.n) == [1000, 1000, 1000, 2000]
    largest = histograms.surveys[histograms.n.argmax()]
    assert ("2001" in largest, "40" in largest) == (True, True)
    assert sorted(histograms.carried["year"]) == [2001, 2001, 2011, 2011]


def test_what_r_writes_for_no_value_is_a_blank(read):
    histograms = read("parity,A,B\n0,130,5\n1,170,6\n2,410,7\n3,220,NA\n4+,70,NA\n")[0]
    assert (classes(histograms), histograms.n[1]) == (WHOLE, 18)
    assert read("survey,0,1,2,3\nA,5,6,7,NA\n")[0].n[0] == 18


def test_any_line_among_the_footnotes_is_a_note(read):
    assert len(read(wide(*WHOLE) + "Note: ask for more at\nwww.example.org\n,Helpdesk\n")[0]) == 1
    assert len(read(wide(*WHOLE) + "Lähde,2019\n")[0]) == 1


RATIOS = "Elsewhere, parity\nUpdated: 01/02/2020\nCohort  PPR0_1  PPR1_2  PPR2_3\n1950  0.9  0.8  0.4\n"


def test_a_table_of_ratios_is_sent_to_cohort(read):
    with pytest.raises(InputError, match="table of ratios; give it to `fertjax cohort`"):
        read(RATIOS)


def test_columns_names_a_cohort_a_country_and_an_age(read):
    content = "Land,Year,ikä,0,1,2+\nPeru,1950,47,1,2,3\nPeru,1960,47,1,2,4\n"
    carried = read(content, columns={"cohort": "Year", "country": "Land", "age": "ikä"})[0].carried
    assert carried.to_dict("list") == {"country": ["Peru"] * 2, "cohort": [1950, 1960], "ages": [47, 47]}


@pytest.mark.parametrize(
    "options",
    [
        {"map": {"parity": "kids"}},
        {"country": {"other": "PE"}},
        {"columns": {"weight": "survey"}},
        {"columns": {"0": "x"}},
    ],
)
def test_an_option_that_can_take_no_effect_is_refused(read, options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read(wide(*WHOLE), **options)


def test_country_takes_effect_on_a_table(read):
    assert read(wide(*WHOLE), country="PE")[0].carried["country"].tolist() == ["PE"]


@pytest.mark.parametrize("cohorts", [(1950, 1950), (1950, 1955)])
def test_each_countrys_file_is_its_own_population(tmp_path, cohorts):
    for name, cohort, childless in zip(("Norway", "South Korea"), cohorts, (10, 30), strict=True):
        (tmp_path / f"ceb_{name}.csv").write_text(f"cohort,0,1,2+\n{cohort},{childless},200,300\n")
    histograms, messages = with_warnings(read_histograms, tmp_path)
    assert (histograms.carried["country"].tolist(), histograms.n.tolist(), messages) == (
        ["Norway", "South Korea"],
        [510, 530],
        "",
    )


def test_one_histogram_in_two_files_is_still_refused(tmp_path):
    for name in ("Norway", "Peru"):
        (tmp_path / f"{name}.csv").write_text(wide(*WHOLE))
    with pytest.raises(InputError, match="is also in"):
        read_histograms(tmp_path)


ADVISED = [
    wide("0", "1", "2", "3", "Muut", "Total", extra=[1000]),
    wide("0", "1", "2", "3", "Muut"),
    wide("Lapseton", "1", "2", "3", "4+"),
    wide("0", "1", "2", "3", "4 tai enemmän"),
    wide(*WHOLE) + "B,x,1,1,1,1\n",
    "survey,parity,count\nA,0,5\nA,1,x\nB,0,5\nB,1,y\n",
    "survey,year,parity,count\nA,1,0,5\nA,1,1,5\nA,2,0,5\nA,2,1,5\n",
    "parity,count\n0,50\n1,7\n99,4\n",
    "Age of woman,0,1,2+\n15 to 19 years,90,5,1\n45 to 49 years,10,20,300\n",
    "parity,15-19,45-49\n0,900,10\n1,50,20\n2+,1,300\n",
    "parity,count\n0,900\n1,800\n2,700\n3,5\n4,40\n",
    people(paino=[1.4, 0.6]).to_csv(index=False),
    people(ikä=[47, 18]).to_csv(index=False),
    people(sex="FM").to_csv(index=False),
]
FLAG = re.compile(r"--(?:skip-bad|(?:columns|where|top|values|sheet) (?:'[^']*'|[^\s,;)]+))")


@pytest.mark.parametrize("content", ADVISED, ids=range(len(ADVISED)))
def test_following_any_advice_ends_the_complaint(tmp_path, capsys, content):
    def run(*flags):
        status = main(["tabulate", str(tmp_path / "t.csv"), *flags])
        return status, capsys.readouterr().err.splitlines()

    (tmp_path / "t.csv").write_text(content, encoding="utf-8")
    complaints = [line for line in run()[1] if not line.startswith("fertjax: read")]
    assert complaints
    for complaint in complaints:
        for advice in (flag for flag in FLAG.findall(complaint) if "COLUMN" not in flag):
            status, lines = run(*shlex.split(advice))
            assert (status, complaint in lines) == (0, False), (advice, lines)


def test_tabulate_shows_a_table_as_it_was_understood_and_says_what_it_read(tmp_path, capsys):
    (tmp_path / "t.csv").write_text("survey,note,None,1,2 or more\nA,x,15%,25%,60%\n")
    assert main(["tabulate", str(tmp_path / "t.csv"), "--sample-size", "200"]) == 0
    out, err = capsys.readouterr()
    table = pd.read_csv(io.StringIO(out))
    assert table[["parity", "count"]].to_numpy().tolist() == [["0", 30], ["1", 50], ["2+", 120]]
    receipt = "fertjax: read 1 survey as histograms, 200 women, classes 0 to 2+; columns set aside: note"
    assert err.splitlines()[0] == receipt
    assert fertjax.tabulate("example:senegal")["count"].iloc[0] == 14


def test_a_country_and_its_dates_are_not_reported_as_set_aside(capsys):
    assert main(["tabulate", "example:senegal"]) == 0
    assert capsys.readouterr().err.splitlines()[0].endswith("no column set aside")


def test_a_row_in_unknown_words_is_a_total_only_where_no_class_can_be_missing(read):
    assert read("parity,count\n0,130\n1,170\n2+,200\nYhteensä,500\n")[0].n[0] == 500
    with pytest.raises(InputError, match="'Kaksi tai yli' is not a number of children"):
        read("parity,count\n0,130\n1,170\nKaksi tai yli,300\n")


def test_rows_of_births_are_known_without_an_identifier():
    rows = pd.DataFrame({"ceb": np.repeat(PARITIES, np.maximum(PARITIES, 1))})
    histograms, messages = with_warnings(read_histograms, rows)
    assert (histograms.n[0], "as many rows as children" in messages) == (24, True)


def test_of_columns_for_each_sex_the_women_are_counted(read):
    assert read("parity,Male,Female,Total\n0,300,130,430\n1+,100,870,970\n")[0].n[0] == 1000


def test_each_file_gets_the_country_that_fits_it_best(tmp_path):
    for name, childless in (("Niger", 10), ("Nigeria", 20), ("South_Korea-2015", 30)):
        (tmp_path / f"{name}.csv").write_text(f"cohort,0,1,2+\n1950,{childless},200,300\n")
    histograms = read_histograms(tmp_path, country={"Niger": "NER", "Nigeria": "NGA"})
    assert histograms.surveys == ("NER 1950", "NGA 1950", "South Korea 1950")


def test_tables_that_name_no_country_are_not_made_one_trend_in_silence(tmp_path):
    for name, cohort in (("north", 1940), ("south", 1960)):
        (tmp_path / f"{name}.csv").write_text(f"cohort,0,1,2,3,4,5,6+\n{cohort},90,80,70,60,50,40,30\n")
    assert "one population; --country FILE=CODE" in with_warnings(fertjax.cohort, tmp_path, replicates=0)[1]


@pytest.mark.parametrize(
    ("values", "is_named"),
    [
        ((1, 4), True),
        ((2, 4, 10), True),
        ((1, 5), False),
        ((1, 3, 6), False),
        ((6, 9, 12, 16), False),
        ((1, 2, 9), False),
        ((1, 2, 3), False),
    ],
)
def test_small_whole_weights_are_told_from_codes_by_their_gaps(read, values, is_named):
    parities = np.random.default_rng(0).poisson(2.5, 300)
    rows = "".join(f"{parity},{values[min(parity // 2, len(values) - 1)]}\n" for parity in parities)
    assert ("--columns weight=paino" in read("parity,paino\n" + rows)[1]) == is_named


@pytest.mark.parametrize("form", ["wide", "long", "side by side"])
def test_a_sum_in_unknown_words_is_named_with_a_way_to_leave_it_out(read, form):
    table = pd.DataFrame([COUNTS, COUNTS[::-1]], index=pd.Index(["Etelä", "Itä"], name="alue"), columns=WHOLE)
    table.loc["Yhteensä"] = table.sum()
    text = {
        "wide": table.to_csv(),
        "long": table.reset_index().melt("alue", var_name="parity", value_name="count").to_csv(index=False),
        "side by side": table.T.rename_axis("parity").to_csv(),
    }[form]
    advice = re.search(r"'Yhteensä' is the sum of the other surveys.* --where '(.*)' leaves", read(text)[1])
    assert read(text, where=advice[1])[0].surveys == ("Etelä", "Itä")
    assert "is the sum" not in read(text.replace("Yhteensä", "Finland"))[1]


def test_a_blank_amid_a_survey_that_stands_in_a_column_is_named(read):
    text = "parity,1990,2000\n0,10,20\n1,20,{}\n2,40,30\n3,30,{}\n3+,,{}\n4+,5,\n"
    assert "row 3: the blank under '2000' is read as 0" in read(text.format("NA", "", 9))[1]
    assert "the blank" not in read(text.format(25, "NA", 9))[1]
