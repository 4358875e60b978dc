import gzip
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from survey_files import (
    WOMEN,
    assert_holds,
    cspro_dictionary,
    ddi_codebook,
    dhs_frame,
    labels_of,
    read_histories,
    read_one,
    spss_dictionary,
    stata_dictionary,
    wfs_dictionary,
    write,
    write_flat,
)

from fertjax import InputError
from fertjax.data.surveys import dictionaries, fixed_width, statistical
from fertjax.data.surveys.dictionaries import Dictionary, DictionaryError, Field, parse_ddi

RELIGIONS = [("Église", "Other (2)", "Other (3)")[w.line % 3] for w in WOMEN]
DO_FILE = '#delimit ;\nlabel define V130\n 1 "Église"\n 2 "Other"\n 3 "Other"\n;\nlabel values v130 V130;'


@pytest.fixture
def flat(tmp_path):
    frame = dhs_frame()
    frame = frame[[*frame.filter(regex="^b3"), *frame.filter(regex="^b5"), *frame.filter(regex="^[cv]")]]
    return tmp_path / "ZZIR62FL.DAT", write_flat(frame, tmp_path / "ZZIR62FL.DAT")


@pytest.mark.parametrize("name", ["a.dta", "a.sav", "a.xpt", "a.csv", "a.csv.gz"])
def test_every_format_gives_the_same_women(tmp_path, name):
    frame = dhs_frame()
    if name == "a.sav":
        frame = frame.rename(columns=lambda column: column.upper().replace("_", "$"))
    if name == "a.xpt":
        frame = frame.rename(columns=lambda column: column.upper().replace("_0", "_"))
    assert_holds(read_one(write(frame, tmp_path / name))[0])


def test_a_long_stata_file_is_read_in_blocks_to_its_very_end(tmp_path, monkeypatch):
    monkeypatch.setattr(statistical, "BLOCK_ROWS", 70)
    path = write(dhs_frame(), tmp_path / "a.dta")
    assert_holds(read_one(path)[0])
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="cut short"):
        read_histories(path)


def test_the_content_decides_and_not_the_name(tmp_path):
    stata = write(dhs_frame(), tmp_path / "a.dta").read_bytes()
    (tmp_path / "download.csv").write_bytes(stata)
    (tmp_path / "download").write_bytes(gzip.compress(stata))
    assert_holds(read_one(tmp_path / "download.csv")[0])
    assert_holds(read_one(tmp_path / "download")[0])


def test_repeated_labels_and_a_stray_byte_do_not_stop_a_read(tmp_path):
    labels = {"v130": {1: "Église", 2: "Other", 3: "Other"}}
    path = write(dhs_frame(), tmp_path / "a.dta", variable_value_labels=labels)
    assert labels_of(read_one(path, ["v130"])[0], "v130") == RELIGIONS
    path.write_bytes(path.read_bytes().replace("É".encode(), b"\x81\xff"))
    assert_holds(read_one(path, ["v130"])[0])


@pytest.mark.parametrize("name", ["a.dta", "a.sav", "a.csv", "a.csv.gz"])
@pytest.mark.parametrize("share", [0, 0.01, 0.75])
def test_a_file_cut_short_is_refused(tmp_path, name, share):
    path = write(dhs_frame(), tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(InputError, match=name):
        read_histories(path)


@pytest.mark.parametrize(
    ("encoding", "delimiter", "title"),
    [
        ("utf-8-sig", ",", ""),
        ("utf-16", "\t", ""),
        ("cp1252", ";", "Enquête, 2015\n\n"),
        ("utf-8", ";", "sep=;\n"),
    ],
)
def test_csv_as_spreadsheets_save_it(tmp_path, encoding, delimiter, title):
    frame = dhs_frame().assign(place=[f"Côte{delimiter}\n{w.cluster % 2}" for w in WOMEN])
    text = (
        title
        + frame.to_csv(index=False, sep=delimiter, na_rep="NA")
        + delimiter * (frame.shape[1] - 1)
        + "\n"
    )
    (tmp_path / "a.csv").write_text(text, encoding=encoding, newline="\r\n")
    survey, messages = read_one(tmp_path / "a.csv", ["place"])
    assert_holds(survey)
    assert (labels_of(survey, "place"), messages) == (frame["place"].tolist(), "")


def test_a_decimal_comma_is_read_unless_it_could_mark_thousands(tmp_path):
    (tmp_path / "a.csv").write_text("age;parity;weight\n45;1;1,250\n45;1;0,750\n")
    assert read_one(tmp_path / "a.csv", source="mapped")[0].weight.tolist() == [1.25, 0.75]
    (tmp_path / "b.csv").write_text("age;parity;weight\n45;1;1,250\n45;1;750\n")
    with pytest.raises(InputError, match="weight is '1,250'"):
        read_histories(tmp_path / "b.csv", source="mapped")


def test_a_shifted_csv_row_or_a_needed_name_twice_is_refused(tmp_path):
    lines = dhs_frame().to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[:5], "7," + lines[5], *lines[6:]]))
    with pytest.raises(InputError, match="line 6 has 36 cells"):
        read_histories(tmp_path / "a.csv")
    (tmp_path / "b.csv").write_text("\n".join([lines[0].replace("v130", "V201"), *lines[1:]]))
    with pytest.raises(InputError, match="two columns are named v201"):
        read_histories(tmp_path / "b.csv")


@pytest.mark.parametrize(
    ("suffix", "describe"),
    [(".DCF", cspro_dictionary), (".sps", spss_dictionary), (".DCT", stata_dictionary)],
)
def test_a_flat_file_with_each_dictionary(flat, suffix, describe):
    path, layout = flat
    path.with_suffix(suffix).write_text(describe(layout), encoding="cp1252", newline="\r\n")
    path.with_suffix(".DO").write_text(DO_FILE, encoding="cp1252")
    survey = read_one(path, ["v130"])[0]
    assert_holds(survey)
    assert labels_of(survey, "v130") == RELIGIONS
    assert [source.name for source in survey.sources] == [str(path), str(path.with_suffix(suffix))]


def test_faults_of_old_dictionaries_do_not_stop_a_read(flat):
    path, layout = flat
    unclosed = spss_dictionary([*layout, ("s1", 1, 2, False), ("s1", 3, 4, False)]).replace("\n.\n", "\n")
    path.with_suffix(".SPS").write_text(unclosed.replace('1 "Urban"', "'A' \"Urban\""), encoding="utf-8")
    assert_holds(read_one(path)[0])


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("Start=1\n", "Start=one\n", "B3's Start is 'one'"),
        ("Name=V130", "Name=V201", "lacks or repeats"),
        ("[Record]", "[Record]\n[Record]", "hierarchical"),
    ],
)
def test_the_next_dictionary_is_tried_and_each_fault_is_named(flat, right, wrong, fault):
    path, layout = flat
    path.with_suffix(".DCF").write_text(cspro_dictionary(layout).replace(right, wrong), encoding="utf-8")
    with pytest.raises(InputError, match=f"by ZZIR62FL.DCF, .*{fault}"):
        read_histories(path)
    path.with_suffix(".DCT").write_text(stata_dictionary(layout))
    assert_holds(read_one(path)[0])


def test_a_flat_file_without_its_dictionary_or_its_end_is_refused(flat):
    path, layout = flat
    with pytest.raises(InputError, match="needs its dictionary"):
        read_histories(path)
    path.with_suffix(".DCT").write_text(stata_dictionary(layout[:-1]))
    with pytest.raises(InputError, match=r"record 1 is \d+ characters long"):
        read_histories(path)
    path.with_suffix(".DCT").write_text(stata_dictionary(layout))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="cut short, in record 240"):
        read_histories(path)


@given(
    st.lists(
        st.tuples(st.none() | st.integers(-9999, 99999), st.sampled_from("<>")), min_size=1, max_size=30
    ),
    st.integers(0, 3),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16"]),
)
def test_fixed_columns_give_back_what_was_written(tmp_path_factory, cells, decimals, encoding):
    path = tmp_path_factory.getbasetemp() / "columns.dat"
    lines = [f"é{'' if value is None else value:{side}6}1\n" for value, side in cells]
    path.write_text("".join(lines), encoding=encoding)
    layout = Dictionary([Field("x", 2, 6, False, decimals), Field("y", 8, 1)], {}, {})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_width, "BLOCK_BYTES", 40)
        read = fixed_width.read_fields(path, layout, ["x"])["x"]
    expected = [float("nan") if value is None else value / 10**decimals for value, _ in cells]
    assert read.tolist() == pytest.approx(expected, nan_ok=True, rel=1e-15)


def test_a_codebook_with_entities_is_refused():
    with pytest.raises(DictionaryError, match="not plain"):
        parse_ddi(b'<!DOCTYPE a [<!ENTITY e "text">]><codeBook>&e;</codeBook>')


LAYOUT = [("v000", 1, 3, True), ("v130", 4, 5, False), ("b3_01", 6, 9, False)]
PIECES = [
    "",
    "\n",
    " ",
    "0",
    "-",
    "9" * 30,
    '"',
    "'",
    "/",
    ".",
    "=",
    "{",
    "}",
    "[Item]",
    "²",
    "٣",
    "\0",
    "(",
    "<",
]


@pytest.mark.parametrize(
    ("parse", "text"),
    [
        (dictionaries.parse_cspro, cspro_dictionary(LAYOUT)),
        (dictionaries.parse_spss, spss_dictionary(LAYOUT)),
        (dictionaries.parse_stata, stata_dictionary(LAYOUT)),
        (dictionaries.parse_stata, 'infile dictionary {\n _column(4) byte v130 %2.1f "RELIGION"\n}'),
        (lambda text: dictionaries.parse_stata(stata_dictionary(LAYOUT), text), DO_FILE),
        (dictionaries.parse_wfs, wfs_dictionary(LAYOUT, {"v130": {1: "Church"}})),
        (lambda text: parse_ddi(text.encode()), ddi_codebook(LAYOUT, "IPUMS USA", {"v130": {1: "Church"}})),
    ],
    ids=["cspro", "spss", "infix", "infile", "do", "wfs", "ddi"],
)
def test_a_mangled_dictionary_gives_a_possible_layout_or_a_fault(parse, text):
    assert ("v130", 4, 2) in [(field.name.lower(), field.start, field.width) for field in parse(text).fields]
    rng = random.Random(4)
    for _ in range(600):
        mangled = text
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(mangled) + 1)
            mangled = mangled[:at] + rng.choice(PIECES) + mangled[at + rng.choice([0, 1, 1, 5, 40]) :]
        try:
            fields = parse(mangled).fields
        except DictionaryError:
            continue
        assert fields
        assert all(
            f.start >= 1 and f.width >= 1 and f.start + f.width <= dictionaries.MAX_RECORD for f in fields
        )
