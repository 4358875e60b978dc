import pytest
from survey_files import read_histories, with_warnings

import fertjax


@pytest.fixture(scope="session")
def two_surveys():
    """Synthetic, with weights, clusters, strata and twins, and of unequal size."""
    frames = [
        fertjax.simulate("mixed", women=n).survey("XA", year) for year, n in ((1995, 700), (2010, 1000))
    ]
    return with_warnings(read_histories, frames)[0]


@pytest.fixture(scope="session")
def two_survey_result(two_surveys):
    return with_warnings(fertjax.period, two_surveys)[0]
