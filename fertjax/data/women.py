"""The women behind some histograms, as a table with a row for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.histograms import Histograms, with_provenance
from fertjax.data.histories import CLASSES, BirthHistories, Trait
from fertjax.data.survey_options import TabulationOptions
from fertjax.data.tabulation import HistogramRow, counted_again

OWN_COLUMNS = ("survey", "survey_index", "parity", "weight", "age", "cluster")


def women_of(
    histograms: Histograms, surveys: Sequence[BirthHistories], options: TabulationOptions
) -> pd.DataFrame:
    """Within each histogram the weights sum to its counts. One from a table has a row for each class."""
    counted = {row.name: (survey, row) for survey, row in counted_again(surveys, options)}
    parts = []
    for place, (name, counts) in enumerate(zip(histograms.surveys, histograms.counts, strict=True)):
        if name in counted:
            part = _rows_of(*counted[name], options)
            part["weight"] *= counts.sum() / part["weight"].sum()
        else:
            part = pd.DataFrame({"parity": np.flatnonzero(counts), "weight": counts[counts > 0]})
        parts.append(part.assign(survey=name, survey_index=place))
    table = pd.concat(parts, ignore_index=True)
    for name in table.columns.difference(list(OWN_COLUMNS)):
        table[name] = _numbers_or_categories(table[name], [part[name] for part in parts if name in part])
    order = [name for name in dict.fromkeys([*OWN_COLUMNS, *table.columns]) if name in table]
    return with_provenance(table[order], histograms.synthetic[table["survey_index"]])


def _rows_of(survey: BirthHistories, row: HistogramRow, options: TabulationOptions) -> pd.DataFrame:
    children = survey.living if options.children == "living" else survey.parity
    columns = {"parity": children, "age": survey.age, "cluster": survey.cluster}
    table = pd.DataFrame({name: values[row.women].astype(int) for name, values in columns.items()})
    table["weight"] = row.weight.astype(float)
    for name, trait in survey.traits.items():
        table[f"input_{name}" if name in OWN_COLUMNS else name] = _labels(trait)[row.women]
    # An all-women factor takes the single women to be like the married, but childless.
    single = table.assign(parity=0, weight=row.never_married)[row.never_married != 0]
    if "marital" in single and survey.traits["marital"].labels == CLASSES["marital"]:
        single.loc[:, "marital"] = CLASSES["marital"][0]
    return pd.concat([table, single])


def _labels(trait: Trait) -> Any:
    return pd.Categorical.from_codes(trait.class_index, pd.Index(trait.labels))


def _numbers_or_categories(column: pd.Series, parts: Sequence[pd.Series]) -> pd.Series:
    """Numbers if all of a trait's labels are; else its classes, in the order of the files' codes."""
    labels = pd.Index([label for part in parts for label in part.cat.categories]).unique()
    if pd.to_numeric(labels, errors="coerce").notna().all():
        return pd.to_numeric(column.astype(object))
    return column.astype(object).astype(pd.CategoricalDtype(labels))
