from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from survey_files import WOMEN, dhs_frame, population, read_one, with_warnings

from fertjax import InputError
from fertjax.data.design import Design
from fertjax.data.measures import Domain, closed_intervals, median_intervals
from fertjax.data.rates import rates


def row(table, measure, over=None):
    rows = table[table["measure"] == measure]
    (only,) = (rows if over is None else rows[(rows["ages"] == over) | (rows["orders"] == over)]).itertuples()
    return only


def month_by_month(women, first, last, width=5, factor=1):
    births, years = Counter(), Counter()
    for w in women:
        for month in range(w.interview - last, w.interview - first + 1):
            low = (month - w.born) // 12 // width * width
            births[low] += w.weight * w.births.count(month)
            years[low] += w.weight * factor / 12
    return {low: births[low] / years[low] for low in range(15, 50, width) if years[low]}


@pytest.mark.parametrize(("first", "last", "width"), [(1, 36, 5), (0, 11, 1), (61, 120, 5)])
def test_rates_agree_with_counting_month_by_month(first, last, width):
    women = population(900)
    table = with_warnings(rates, dhs_frame(women), months=f"{first}-{last}", single_ages=width == 1)[0]
    truth = month_by_month(women, first, last, width)
    assert table.query("measure == 'asfr'")["estimate"].dropna().tolist() == pytest.approx(
        list(truth.values())
    )
    total = row(table, "tfr")
    assert (total.estimate, total.ages) == (
        pytest.approx(width * sum(truth.values())),
        f"15-{max(truth) + width - 1}",
    )
    mean_age = np.average(np.array(list(truth)) + width / 2, weights=list(truth.values()))
    assert row(table, "mean_age_at_birth").estimate == pytest.approx(mean_age)


def test_the_all_women_factor_inflates_denominators_only():
    table = rates(dhs_frame().assign(awfactt=125, synthetic=1))
    assert row(table, "tfr").estimate == pytest.approx(
        5 * sum(month_by_month(WOMEN, 1, 36, factor=1.25).values())
    )
    mean = np.average([len(w.births) for w in WOMEN], weights=[w.weight for w in WOMEN])
    assert row(table, "mean_ceb", "15-49").estimate == pytest.approx(mean / 1.25)
    assert set(table["provenance"]) == {"synthetic"}


def test_without_clusters_a_mean_has_the_textbook_error():
    parity = pd.Series([0, 1, 1, 2, 5, 9])
    table, messages = with_warnings(rates, pd.DataFrame({"age": 47, "parity": parity}), source="mapped")
    assert row(table, "mean_ceb", "45-49").se == pytest.approx(parity.sem())
    assert "without clusters" in messages


def test_a_domain_keeps_its_empty_clusters_and_a_lone_cluster_is_centred():
    frame = pd.DataFrame(
        {"stratum": [1, 1, 1, 2], "cluster": [1, 2, 3, 1], "age": [45, 45, 20, 45], "parity": [1, 2, 0, 6]}
    )
    table, messages = with_warnings(rates, frame, source="mapped", where="age=45-49")
    # Residuals over n are -2/3, -1/3 and 0 in the first stratum, and 1 in the second.
    assert row(table, "mean_ceb", "45-49").se == pytest.approx(np.sqrt(3 / 2 * (2 / 9) + 1))
    assert "1 of its 2 strata have one cluster" in messages


def test_linearised_errors_agree_with_the_jackknife():
    survey = read_one(dhs_frame(population(1500)).assign(v021=lambda f: f.index % 30, v022=1, v025=1))[0]
    table = rates(survey)
    replicates = np.array([rates(survey.subset(survey.cluster != k))["estimate"] for k in range(30)])
    jackknife = np.sqrt(29 * replicates.var(axis=0))
    smooth = table["measure"].isin(["tfr", "gfr", "mean_ceb", "mean_age_at_birth"])
    assert table["se"][smooth].tolist() == pytest.approx(jackknife[smooth], rel=0.03)


def test_the_error_of_the_median_matches_its_spread_over_samples():
    survey = read_one(dhs_frame(population(4000)).assign(v021=lambda f: f.index, v022=1, v025=1))[0]
    rng, medians, ones = np.random.default_rng(0), [], np.ones(len(survey))
    intervals = closed_intervals(survey)
    for _ in range(300):
        drawn = replace(survey, weight=survey.weight * (rng.random(len(survey)) < 0.15))
        medians.append(
            next(median_intervals(Domain(drawn, Design.of(drawn), ones > 0, drawn.weight, ones), intervals))
        )
    spread = np.std([median.estimate for median in medians]) / np.sqrt(1 - 0.15)
    assert np.mean([median.se for median in medians]) == pytest.approx(spread, rel=0.15)


def test_the_median_interval_by_hand():
    mother = WOMEN[0]._replace(weight=1.0, interview=1386, born=1000, alive=[True] * 5)
    women = [
        mother._replace(births=[1330, 1330, 1350, 1380, 1380]),
        mother._replace(births=[1296, 1326, 1366]),
    ]
    frame = dhs_frame(women)
    # The first twins close no interval, and the birth of 1326 is 60 months ago: 20, 30, 30 and 40 remain.
    assert row(with_warnings(rates, frame)[0], "median_interval", "2+").estimate == 30.5
    by_days = frame.assign(**{f"b11_{k:02}": np.nan for k in range(1, 11)}).assign(
        b11_01=[29, 39], b11_02=[29, 30]
    )
    assert row(with_warnings(rates, by_days)[0], "median_interval", "2+").estimate == 29.5


def test_months_must_be_a_range():
    with pytest.raises(InputError, match="--months takes a range"):
        rates(dhs_frame(), months="36-1")
