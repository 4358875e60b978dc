"""The simulator against closed forms and a month-by-month loop, and its surveys against its truth."""

import json
import random

import numpy as np
import pandas as pd
import pytest
from simulated_cohorts import PLAIN, assert_mean, cohort, first_intervals
from survey_files import read_histories

import fertjax
from fertjax import FertjaxWarning, InputError
from fertjax.cli import main
from fertjax.data.inputs import read_histograms
from fertjax.simulation import simulate
from fertjax.simulation.scenarios import SCENARIOS, settings_of
from fertjax.simulation.settings import Settings
from fertjax.simulation.truth import life_table

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")


def test_an_interval_is_infecundity_a_geometric_wait_and_gestation():
    intervals = first_intervals(cohort(Settings(**PLAIN))[1])
    assert_mean(intervals, 6 + 1 / 0.25 + 9)
    assert_mean((intervals - 19.0) ** 2, 6 + 6**2 / 4 + 0.75 / 0.25**2)


def test_unequal_fecundability_lengthens_the_wait_as_the_gamma_says():
    women, lives = cohort(Settings(**PLAIN | {"heterogeneity": 0.4, "fecundability": 0.1}))
    mothers, first = np.unique(lives.mother, return_index=True)
    assert_mean(lives.date[first] - women.first_union[mothers] - 8, 1 / (0.1 * (1 - 0.4**2)))


def test_stoppers_end_at_their_targets():
    parity = cohort(Settings(**PLAIN, stopping=0.6, targets=(0, 0.25, 0.75)))[1].parity
    assert_mean(parity == 2, 0.15)
    assert_mean(parity == 3, 0.45)
    assert set(parity[parity < 10]) == {2, 3}


def test_curtailment_makes_parity_geometric():
    parity = cohort(Settings(**PLAIN, curtailment=0.3))[1].parity
    for k in range(1, 6):
        assert_mean(parity[parity >= k] > k, 0.7)


def test_spacing_holds_conception_off_until_the_child_is_old_enough():
    intervals = first_intervals(cohort(Settings(**PLAIN | {"postpartum_months": 0}, spacing=0.4))[1])
    assert_mean(intervals, 0.4 * 30 + 4 + 9)
    assert_mean(intervals == 30 + 1 + 9, 0.4 * 0.25)


def test_postponement_decided_monthly_scales_the_chance_of_conceiving():
    lives = cohort(Settings(**PLAIN, postponement=0.6, postponement_months=1))[1]
    assert_mean(first_intervals(lives), 6 + 1 / (0.25 * 0.4) + 9)


def month_by_month(settings, woman, shares, chance):
    """One life as docs/simulation.md tells it."""
    born, (union,), _, sterile, fecundability, _, rank, target_rank, _ = woman
    target = 1 + sum(target_rank >= share for share in np.cumsum(settings.targets)[:-1])
    parity, dates, ready, spaced, curtailed = 0, [], union, 0, False
    postponing = False
    for month in range(born, min(sterile, born + 591)):
        if chance.random() < 1 / settings.postponement_months:
            postponing = chance.random() < shares["postponement"][month]
        stopped = parity >= target and rank < shares["stopping"][month]
        held = stopped or curtailed or month <= spaced or (postponing and parity > 0)
        by_age = min(1, (born + 591 - month) / (591 - 12 * settings.decline_age))
        if month >= ready and chance.random() < fecundability * by_age * (settings.failure if held else 1):
            dates.append(birth := month + 9)
            parity += 1 + (chance.random() < settings.twins)
            curtailed |= chance.random() < shares["curtailment"][birth]
            spaced = birth + settings.spacing_months * (chance.random() < shares["spacing"][birth])
            ready = birth + 1
    return parity, dates


def test_the_thinned_process_is_the_monthly_one():
    settings = settings_of({"base": "mixed", "failure": 0.1, "postpartum_months": 0, "cluster_spread": 0})
    women, lives = cohort(settings, 6_000)
    shares = {name: settings.level(name, np.arange(1400)).tolist() for name in SCENARIOS["mixed"]}
    chance = random.Random(0)
    slow = [
        month_by_month(settings, woman, shares, chance)
        for woman in zip(*(t.tolist() for t in women), strict=True)
    ]
    assert_mean(lives.parity - np.array([parity for parity, _ in slow]), 0)
    for before in (12 * 90, 12 * 100):
        fast = np.bincount(lives.mother[lives.date < before], minlength=len(slow))
        assert_mean(fast - np.array([sum(date < before for date in dates) for _, dates in slow]), 0)


def test_a_constant_hazard_gives_a_binomial_life_table():
    final, opened, closed = life_table(np.full((38, 16, 50), 0.01), twins=0)
    assert final[:3] == pytest.approx([0.99**456, 4.56 * 0.99**455, 456 * 455 / 2 * 1e-4 * 0.99**454])
    assert final @ np.arange(len(final)) == pytest.approx(4.56)
    # A first birth in month t leaves 456 - t months for the second.
    first = 0.01 * 0.99 ** np.arange(456)
    assert opened[1] == pytest.approx(first.sum())
    assert closed[1, 60] == pytest.approx(first[:396].sum() * 0.01 * 0.99**59)


def whole(table):
    return table[table.residence == "all"]


def test_without_change_periods_and_cohorts_agree():
    truth = simulate("constant", surveys=1, truth_women=60_000).truth
    periods, completed = whole(truth["periods"]), whole(truth["cohorts"]).total_fertility.mean()
    assert [*periods.tfr, *periods.padtfr] == pytest.approx([completed] * 10, abs=0.15)
    by_period, by_cohort = (
        whole(truth[name]).groupby("parity").ppr.mean() for name in ("periods_by_parity", "ppr")
    )
    assert by_period[:9].tolist() == pytest.approx(by_cohort[:9].tolist(), abs=0.01)
    assert by_cohort[0] == pytest.approx(0.975 * 0.985, abs=0.006)
    lives = cohort(Settings(), 30_000)[1]
    gaps = np.diff(lives.date)[np.diff(lives.mother) == 0]
    assert periods.median_interval.mean() == pytest.approx(np.median(gaps), abs=0.6)
    assert periods.b60.mean() == pytest.approx((gaps <= 60).sum() / len(lives.date), abs=0.005)


@pytest.fixture(scope="module")
def mixed():
    return simulate("mixed", women=8_000, surveys=[2009], populations=8, truth_women=150_000)


def test_weighted_surveys_recover_the_true_rates(mixed):
    # Months 1 to 48 before interviews in mid-2009 are centred on the period 2005-09.
    estimates = fertjax.rates(mixed, months="1-48", by="residence").query("measure == 'tfr'")
    true = mixed.truth["periods"].query("start == 2005").set_index("residence").tfr
    for residence, rows in estimates.groupby("residence"):
        assert rows.estimate.mean() == pytest.approx(true[residence], abs=0.12)
    weighted, plain = (
        fertjax.rates(mixed, months="1-48", weights=weights).query("measure == 'tfr'").estimate.mean()
        for weights in ("survey", "none")
    )
    assert weighted == pytest.approx(true["all"], abs=0.09)
    assert plain < weighted - 0.06


def test_surveys_recover_the_true_completed_fertility(mixed):
    histograms = read_histograms(mixed)
    true = whole(mixed.truth["cohorts"]).query("1960 <= cohort <= 1964").total_fertility.mean()
    assert histograms.mean_parity.mean() == pytest.approx(true, abs=0.2)
    assert histograms.synthetic.all() and len(set(histograms.carried.country)) == 8


@pytest.mark.parametrize(
    ("scenario", "falls", "lengthens"),
    [
        ("constant", 0, 0),
        ("stopping", 1, 0),
        ("curtailment", 1, 0),
        ("postponement", 1, 1),
        ("spacing", 1, 1),
    ],
)
def test_each_scenario_leaves_its_mark(scenario, falls, lengthens):
    estimates = fertjax.rates(simulate(scenario, surveys=[1965, 2015], women=15_000))
    tfr = estimates.query("measure == 'tfr'").estimate.to_numpy()
    median = estimates[estimates.measure.str.contains("interval")].groupby("year").estimate.first().to_numpy()
    assert (tfr[1] < tfr[0] - 1, median[1] > median[0] + 2.5) == (falls, lengthens)


def test_the_command_writes_files_that_the_reader_takes_without_complaint(tmp_path):
    flags = ["--women", "400", "--surveys", "1990,2010", "--truth-women", "10000", "--seed", "3"]
    assert main(["simulate", "mixed", "--out", str(tmp_path), *flags]) == 0
    records = read_histories(tmp_path)
    assert [(r.survey, r.synthetic, r.notes) for r in records] == [("XA1990", True, ()), ("XA2010", True, ())]
    record, frame = records[1], simulate("mixed", women=400, seed=3).survey("XA", 2010)
    assert record.complete.all() and record.parity.tolist() == frame.v201.tolist()
    assert record.living.sum() == frame.filter(like="b5_").sum().sum() < record.parity.sum()
    assert {"residence", "migration", "education", "wealth", "marital", "desire"} <= set(record.traits)
    assert (record.stratum.max(), record.cluster.max()) == (7, 15)
    assert np.average(frame.v025 == 1, weights=record.weight) == pytest.approx(0.3, abs=1e-5)
    assert (frame.b3_01 >= frame.b3_02)[frame.v201 > 1].all()
    assert [set(pd.read_csv(path).provenance) for path in tmp_path.glob("true_*.csv")] == [{"synthetic"}] * 6

    before = (tmp_path / "XAIR2010.dta").read_bytes()
    again = {"women": 400, "surveys": [2010], "truth_women": 10_000, "seed": 3}
    with pytest.raises(InputError, match=r"simulation\.json: it is an input"):
        simulate(tmp_path / "simulation.json", tmp_path, **again)
    (tmp_path / "settings.json").write_bytes((tmp_path / "simulation.json").read_bytes())
    (tmp_path / "mine.dta").touch()
    with pytest.warns(FertjaxWarning) as caught:
        simulate(tmp_path / "settings.json", tmp_path, **again)
    assert "also holds mine.dta," in str(caught[-1].message)
    assert (tmp_path / "earlier-results/1-simulate/XAIR1990.dta").exists()
    assert (tmp_path / "XAIR2010.dta").read_bytes() == before
    assert json.loads((tmp_path / "simulation.json").read_text())["years"] == [2010]


def test_seeds_and_populations_give_other_women():
    frames = [
        frame
        for seed in (0, 1)
        for frame in simulate("constant", women=50, surveys=1, populations=2, seed=seed)
    ]
    assert len({tuple(frame.v011) for frame in frames}) == 4


def test_women_at_their_target_want_no_more():
    (frame,) = simulate({"stopping": 1, "targets": [0, 1]}, surveys=1, women=500, ages="25-34")
    assert (frame.v605 == 5).equals(frame.v201 >= 2)
    assert (frame.v012.min(), frame.v012.max()) == (25, 34)


def test_settings_are_read_from_toml(tmp_path):
    (tmp_path / "a.toml").write_text('base = "spacing"\nstopping = { 1980 = 0, 2000 = 0.5 }\n')
    settings = settings_of(tmp_path / "a.toml")
    assert settings.level("stopping", np.array([1, 1081, 2000])).tolist() == [0, 0.25, 0.5]
    assert settings.spacing == SCENARIOS["spacing"]["spacing"]


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("stoping", {}, "one of constant, stopping"),
        ({"stop": 1}, {}, "no setting 'stop'"),
        ({"stopping": {1990: 2}}, {}, "stopping takes a number from 0 to 1"),
        ({"stopping": {"soon": 1}}, {}, "a year of stopping"),
        ({"targets": [0.5]}, {}, "sum to 1"),
        ({"fecundability": float("nan")}, {}, "fecundability takes"),
        (__file__, {}, "cannot be read as settings"),
        ("mixed", {"women": 0}, "--women"),
        ("mixed", {"surveys": 99}, "--surveys"),
        ("mixed", {"ages": "5-9"}, "--ages"),
        ("mixed", {"seed": -1}, "--seed"),
    ],
)
def test_bad_settings_are_refused(scenario, options, message):
    with pytest.raises(InputError, match=message):
        simulate(scenario, **options)


def test_the_example_is_a_synthetic_series_in_decline():
    histograms = read_histograms("example:histories")
    assert histograms.surveys == ("XA1985", "XA1995", "XA2005", "XA2015")
    assert histograms.synthetic.all()
    assert histograms.mean_parity[-1] < histograms.mean_parity[0] - 1
