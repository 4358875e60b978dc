"""The shared checks of options."""

import pytest

from fertjax import InputError
from fertjax.runtime.options import real_number


@pytest.mark.parametrize(
    "value", [10**400, -(10**400), float("nan"), "1"], ids=["huge", "-huge", "nan", "text"]
)
def test_an_unusable_number_is_an_input_error(value):
    with pytest.raises(InputError, match="--span takes a number from 0 to 1"):
        real_number("span", value, 0, 1)
