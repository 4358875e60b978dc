from hypothesis import given
from hypothesis import strategies as st

from fertjax.runtime.grouping import grouped


def test_warnings_that_differ_in_their_place_and_numbers_are_one_kind():
    left_out = [f"dhs/K{n}.zip: {n} of 1,20{n} women are left out: {n} have no age" for n in range(4)]
    alone = [f"period method: {code}: it has one survey, so its trends rest on recall" for code in "AB"]
    first, *others = grouped([left_out[0], *alone, *left_out])
    assert first.messages == left_out
    assert first.others == "Likewise for 3 more: dhs/K1.zip, dhs/K2.zip, dhs/K3.zip"
    assert others == [([message], []) for message in alone]


def test_another_reason_is_another_kind():
    messages = [f"K{n}: {n} women are left out: they have no {what}" for n, what in enumerate("abc")]
    assert [group.messages for group in grouped(messages)] == [[message] for message in messages]


@given(st.lists(st.text("ab1: ", max_size=8)))
def test_each_message_is_kept_once(messages):
    assert sorted(message for group in grouped(messages) for message in group.messages) == sorted(
        set(messages)
    )
