"""One rule dates histograms for every command."""

import numpy as np
import pandas as pd
import pytest

from fertjax.data.dating import date_histograms
from fertjax.data.inputs import read_histograms


@pytest.mark.parametrize(
    ("columns", "cohort", "youngest_age"),
    [
        ({"year": 2000, "ages": "45-49"}, 1953, 45),
        ({"year": 2000, "age": "45-49"}, 1953, 45),
        ({"year": 2000, "ages": "45-49", "cohort": "1950-54"}, 1952, 45),
        ({"year": 2000, "ages": "45-49", "cohort": "unknown"}, 1953, 45),
        ({"year": 2000, "ages": "40-44,45-49"}, 1958, 40),
        ({"year": 2000, "ages": "45+"}, np.nan, 45),
        ({"year": 2000, "cohort": 1950}, 1950, 50),
        ({"year": 0, "ages": "45-49"}, -47, 45),
        ({"year": 0, "cohort": 1950}, 1950, np.nan),
        ({}, np.nan, np.nan),
    ],
)
def test_a_cohort_is_read_or_else_follows_from_the_year_and_ages(columns, cohort, youngest_age):
    table = pd.DataFrame({"survey": "a", "parity": range(6), "count": [50, 60, 100, 90, 40, 10], **columns})
    (dating,) = date_histograms(read_histograms(table))
    np.testing.assert_equal((dating.cohort, dating.youngest_age), (cohort, youngest_age))
