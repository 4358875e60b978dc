import numpy as np
import pandas as pd

from fertjax.survival import checks, parameters, status


def groups(faults):
    return [" + ".join(group) for group in status.groups_of(list(faults))]


def test_two_parts_are_joined_only_if_their_errors_are_large_and_opposite():
    errors = np.random.default_rng(0).normal(0, 0.5, (500, 4))
    assert not list(status.confusions(errors))
    errors[:, 3] = 0.2 * errors[:, 3] - errors[:, 1]
    assert groups(status.confusions(errors)) == ["first_births", "stopping + postponement", "spacing"]
    assert not list(status.confusions(errors / 2))


def test_misfits_join_all_that_they_touch_and_one_miss_does_not_count():
    table = pd.DataFrame(
        {"measure": np.repeat(checks.MEASURES, 4), "missed": [True, False, False, False] * 3}
    )
    table = table.assign(observed=1.0, fitted=1.0, observed_se=0.1)
    assert status.status_of(list(status.misfits(table))) == "ok"
    assert "fertility (off by -0.3 on average)" in status.status_of(
        list(status.misfits(table.assign(fitted=0.7)))
    )
    table.loc[[1, 5], "missed"] = True
    assert groups(status.misfits(table)) == ["first_births", "stopping + spacing + postponement"]
    assert "progression ratios (2 of 4 missed)" in status.status_of(list(status.misfits(table)))
    assert "too few births to check its total fertility" in status.status_of(list(status.misfits(table[:8])))


def test_a_rival_must_fit_as_well_and_say_otherwise():
    parts = np.array([[0, 2, 0, 1], [0, 2, 1, 0], [0, 2.1, 0, 0.9]])
    assert not list(status.rivals(np.array([0, 10, 1]), parts))
    assert groups(status.rivals(np.array([0, 1, 1]), parts))[-1] == "spacing + postponement"


def test_the_longest_pauses_count_as_stopping_if_they_matter():
    assert not list(status.blurred_stopping(parameters.TYPICAL, np.ones(4)))
    assert not list(status.blurred_stopping(parameters.HIGH, np.zeros(4)))
    assert "stopping + postponement" in groups(status.blurred_stopping(parameters.HIGH, np.ones(4)))
