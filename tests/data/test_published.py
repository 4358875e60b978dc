"""Real files against the figures that their publishers, and other programs, give for them."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from survey_files import read_histories, read_one, with_warnings

from fertjax import InputError
from fertjax.data.inputs import tabulate
from fertjax.data.measures import ORDERS, closed_intervals
from fertjax.data.rates import rates
from fertjax.data.selection import Selection
from fertjax.data.surveys.opening import open_sheet
from fertjax.data.surveys.workspace import Workspace

MODEL, COLOMBIA = "ZZIR62FL_subset.dta", "cofertx.dta"
GROUPS = {
    "total": (),
    **{name: (f"residence={name}",) for name in ("urban", "rural")},
    **{f"region {k}": (f"region={k}",) for k in range(1, 5)},
    "no education": ("education=none",),
    "primary": ("education=primary",),
    "secondary or higher": ("education=secondary,higher",),
    **{name: (f"v190={k}",) for k, name in enumerate(("lowest", "second", "middle", "fourth", "highest"), 1)},
}
OF_ANOTHER_MODEL = "2nd to 3rd birth|quintum|piecewise exponential"


class Figures:
    """Our value for a quantity, as the table of published values words it."""

    def __init__(self, folder, scratch):
        self.folder, self.scratch = folder, scratch
        self.survey = cache(lambda name: read_one(folder / name, ["v190"] * (name == MODEL))[0])
        self.rates = cache(lambda name, **options: with_warnings(rates, self.survey(name), **options)[0])
        self.table = cache(lambda name, **options: with_warnings(tabulate, self.survey(name), **options)[0])

    def estimate(self, name, measure, over=None, group="total", field="estimate", **options):
        table = self.rates(name, where=GROUPS.get(group, ()) or options.pop("where", ()), **options)
        rows = table[
            (table["measure"] == measure) & (over is None or (table[["ages", "orders"]] == over).any(axis=1))
        ]
        return rows[field].item()

    def interval_share(self, low, high, group):
        survey, where = self.survey(MODEL), GROUPS.get(group, ())
        mother, months, order = closed_intervals(survey)
        own = next(Selection.parse(where, ()).groups(survey, np.ones(len(survey), bool))).members[mother]
        first, last = ORDERS.get(group, (2, 99))
        weight = survey.weight[mother] * own * (order >= first) * (order <= last)
        return 100 * weight[(months >= low) & (months <= high)].sum() / weight.sum()

    def of_model(self, quantity):
        if found := re.fullmatch(r"asfr x1000 (\S+) (\w+), months 1-36", quantity):
            return 1000 * self.estimate(MODEL, "asfr", found[1], found[2])
        if found := re.fullmatch(r"asfr x1000 (\S+), (\d+)-\d+ years before", quantity):
            first = 12 * int(found[2]) + 1
            return 1000 * self.estimate(MODEL, "asfr", found[1], months=f"{first}-{first + 59}")
        if found := re.fullmatch(r"asfr (\S+)", quantity):
            return self.estimate(MODEL, "asfr", found[1])
        if found := re.fullmatch(r"tfr (.+)", quantity):
            return self.estimate(MODEL, "tfr", group=found[1])
        if found := re.match(r"gfr (\w+)", quantity):
            return 1000 * self.estimate(MODEL, "gfr", group=found[1])
        if found := re.match(r"se of tfr (\w+)", quantity):
            table = with_warnings(
                rates, self.folder / MODEL, where=GROUPS[found[1]], map={"stratum": "v024"}
            )[0]
            return table.query("measure == 'tfr'")["se"].item()
        if found := re.fullmatch(r"mean ceb 40-49 (.+)", quantity):
            return self.estimate(MODEL, "mean_ceb", "40-49", found[1])
        if found := re.fullmatch(
            r"(?:% with ceb (\S+)|(mean ceb)|weighted n), (all women|in union) (\S+)", quantity
        ):
            ages, where = found[4].replace("total", "15-49"), ("marital=in union",) * (found[3] == "in union")
            if not found[1]:
                field = "estimate" if found[2] else "weighted_n"
                return self.estimate(MODEL, "mean_ceb", ages, field=field, where=where)
            table = self.table(MODEL, ages=ages, where=where)
            own = table["parity"].astype(int).clip(upper=10) == int(found[1].rstrip("+"))
            return 100 * table["count"][own].sum() / table["count"].sum()
        if found := re.fullmatch(r"% closed intervals (\d+)-(\d+) months, (.+)", quantity):
            return self.interval_share(int(found[1]), int(found[2]), found[3])
        kind, group = re.fullmatch(
            r"(median closed interval|weighted non-first births), (.+)", quantity
        ).groups()
        field = "estimate" if kind.startswith("median") else "weighted_n"
        return self.estimate(MODEL, "median_interval", group if group in ORDERS else "2+", group, field)

    def of(self, dataset, quantity):
        if dataset == "DHS model":
            return self.of_model(quantity)
        if dataset == "NSFG 2002":
            sheet = open_sheet(self.folder / "2002FemPreg.dat.gz", Workspace(self.scratch, 1))
            return (sheet.read(["outcome"])["outcome"] == int(quantity[-1])).sum()
        if dataset != "WFS Colombia":
            name, group = f"{dataset}.csv.gz", next((g for g in ("urban", "rural") if g in quantity), "total")
            if quantity.startswith("asfr"):
                return 1000 * self.estimate(name, "asfr", quantity[-5:])
            is_total = quantity.startswith("tfr")
            return self.estimate(name, "tfr" if is_total else "gfr_from_15", group=group) * (
                1 if is_total else 1000
            )
        if quantity == "births in file":
            return len(self.survey(COLOMBIA).births.date)
        if quantity.startswith("women"):
            return self.table(COLOMBIA, ages=quantity[-5:], weights="none")["count"].sum()
        return self.estimate(
            COLOMBIA, "tfr" if quantity.startswith("tfr") else "mean_age_at_birth", single_ages=True
        )


def test_every_published_histogram_rate_mean_and_median_to_its_last_digit(reference_data, tmp_path):
    published = pd.read_csv(reference_data / "published" / "survey_values.csv", dtype={"published": str})
    published = published[~published["quantity"].str.contains(OF_ANOTHER_MODEL)]
    figures, wrong = Figures(reference_data / "surveys", tmp_path), []
    for dataset, quantity, printed, recomputed, _ in published.itertuples(index=False):
        ours = figures.of(dataset, quantity.lower())
        half_a_digit = 0.5 * 10.0 ** -len(printed.partition(".")[2])
        if not (abs(ours - float(printed)) <= half_a_digit and ours == pytest.approx(recomputed, rel=1e-7)):
            wrong.append((dataset, quantity, printed, recomputed, ours))
    assert (len(published), wrong) == (473, [])


@pytest.mark.parametrize("function", [tabulate, rates])
def test_the_stata_and_spss_copies_give_the_same_tables(reference_data, function):
    stata = reference_data / "surveys" / MODEL
    tables = [with_warnings(function, path, by="region")[0] for path in (stata, stata.with_suffix(".sav"))]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_the_births_file_gives_the_intervals_of_the_womens_file(reference_data):
    table, messages = with_warnings(rates, reference_data / "surveys" / "ZZBR62FL_subset.dta")
    table = table[~table["measure"].str.match("displacement|heaping_(child|birth)")]
    assert set(table["measure"]) == {"median_interval"}
    assert table["estimate"].round(1).tolist() == [36.1, 36.1, 35.7, 37.2]
    assert "lacks the childless women" in messages


def test_the_native_mens_file_is_named_for_what_it_is(reference_data):
    with pytest.raises(InputError, match=r"ZZMR61FL\.DTA: this is a DHS men's file"):
        read_histories(reference_data / "surveys" / "ZZMR61FL.DTA")


def test_nsfg_2002(reference_data):
    survey, messages = read_one(reference_data / "surveys" / "2002Fem*")
    assert (len(survey), survey.parity.max(), (~survey.complete).sum()) == (7643, 22, 3)
    assert "3 women have more dates of births than children" in messages
    with pytest.raises(InputError, match="no women aged 45-49, only 15-44"):
        with_warnings(tabulate, survey)
