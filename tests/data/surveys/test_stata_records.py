"""Columns cut from a Stata file's records are those that pyreadstat reads."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fertjax.data.surveys import stata_records

EXTREMES = {
    "int8": [-127, 100],
    "int16": [-32767, 32740],
    "int32": [-2147483647, 2147483620, 16_777_217],
    "float32": [np.nan, -1.7e38, 1.7e38, 0.1],
    "float64": [np.nan, -8e307, 8e307, 0.1],
}


def assert_agrees(path, but=()):
    expected, meta = pyreadstat.read_dta(str(path), disable_datetime_conversion=True, output_format="dict")
    found = stata_records.plain_columns(path, meta.column_names, meta.number_rows, meta.column_names)
    assert list(found) == [name for name in expected if name not in but]
    for name, column in found.items():
        kind = object if meta.readstat_variable_types[name] == "string" else float
        np.testing.assert_array_equal(column.astype(kind), np.array(expected[name], kind))


@given(
    kinds=st.lists(st.sampled_from([*EXTREMES, "text", "Int8", "Int16", "Int32"]), min_size=1, max_size=8),
    version=st.sampled_from([114, 117, 118, 119]),
    byteorder=st.sampled_from("<>"),
    long_texts=st.booleans(),
)
def test_files_from_pandas(tmp_path_factory, kinds, version, byteorder, long_texts):
    random, columns = np.random.default_rng(0), {}
    for k, kind in enumerate(kinds):
        if kind == "text":
            columns[f"text{k}"] = [" x" * length + " " for length in random.integers(0, 15, 40)]
        else:
            choices = [None if kind.istitle() else 0, 7, *EXTREMES[kind.lower()]]
            columns[f"v{k}"] = pd.Series(
                [choices[i] for i in random.integers(len(choices), size=40)], dtype=kind
            )
    texts = [name for name in columns if name.startswith("text")]
    more = {"convert_strl": texts} if long_texts and version > 114 and byteorder == "<" else {}
    path = tmp_path_factory.mktemp("stata") / "a.dta"
    pd.DataFrame(columns).to_stata(path, write_index=False, version=version, byteorder=byteorder, **more)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stata_records, "BLOCK_BYTES", 100)
        assert_agrees(path, but=more.get("convert_strl", ()))


@pytest.mark.parametrize("version", [8, 10, 12, 13, 14, 15])
def test_files_from_readstat_with_lettered_missing_values(version, tmp_path):
    frame = pd.DataFrame(
        {"name": ["a", "bcd", ""], "town": "Thiès", "ceb": [1.0, "a", "z"], "age": [45, 46, 47]}
    )
    pyreadstat.write_dta(frame, tmp_path / "a.dta", version=version, missing_user_values={"ceb": ["a", "z"]})
    assert_agrees(tmp_path / "a.dta", but=["town"])


@pytest.mark.parametrize("name", ["ZZMR61FL.DTA", "ZZIR62FL_subset.dta", "cofertx.dta"])
def test_real_files(name, reference_data):
    assert_agrees(reference_data / "surveys" / name)


def test_a_file_that_is_cut_short_is_left_to_pyreadstat(tmp_path):
    path = tmp_path / "a.dta"
    pd.DataFrame({"v": np.arange(50)}).to_stata(path, write_index=False)
    path.write_bytes(path.read_bytes()[:-1])
    assert stata_records.plain_columns(path, ["v"], 50, ["v"]) == {}
