"""The world regions by which the paper's figures group countries."""

from collections.abc import Collection, Mapping

import pandas as pd

from fertjax.data.countries import REGIONS, identify, is_ambiguous
from fertjax.periods.populations import Population
from fertjax.runtime.errors import listed, warn
from fertjax.runtime.provenance import Source

_DHS_CODES = {
    "Sub-Saharan Africa": "AO BF BJ BT BU CD CF CG CI CM CV EK ER ET GA GH GM GN KE KM LB LS MD ML MR MW "
    "MZ NG NI NM RW SL SN ST SZ TD TG TZ UG ZA ZM ZW",
    "Latin America and Caribbean": "BO BR CO DR EC ES GU GY HN HT MX NC PE PY TT",
    "Middle East and North Africa": "EG JO MA SD TN TR YE",
    "East Europe and Central Asia": "AL AM AZ KK KY MB TJ TM UA UZ",
    "South and Southeast Asia": "AF BD IA ID KH LK MM MV NP PH PK TH TL VN",
}
_REGION_OF = {code: region for region, codes in _DHS_CODES.items() for code in codes.split()}
_PAPERS_NAMES = {
    "LAC": "Latin America and Caribbean",
    **dict.fromkeys(("SA", "SEA"), "South and Southeast Asia"),
}


def world_region(population: Population, users_codes: Collection[str]) -> str | None:
    """The region, or None if the country is unknown or in doubt: NI is Niger in DHS and Nicaragua in ISO."""
    surveys = [sample.survey for sample in population.samples if not sample.survey.synthetic]
    code = surveys[0].country if surveys else None
    from_dhs = any(survey.programme == "dhs" for survey in surveys) and code not in users_codes
    if not code or (is_ambiguous(code) and not from_dhs):
        return None
    name, region = identify([code])[code]
    in_paper = {country.name: _REGION_OF[key] for key, country in identify(_REGION_OF).items()}
    return in_paper.get(name) or _PAPERS_NAMES.get(region) or REGIONS.get(region)


def with_regions(
    tables: Mapping[str, pd.DataFrame], regions: pd.DataFrame, source: Source
) -> dict[str, pd.DataFrame]:
    """The tables with `world_region` set by population or else by country, and `country` if they lack it."""
    regions = regions.set_index("population")
    result = {}
    for name, table in tables.items():
        region = table["population"].map(regions["world_region"]).astype(object)
        if "country" in table:
            region = region.where(region.notna(), table["country"].map(regions["world_region"]))
        elif "country" in regions:
            table = table.assign(country=table["population"].map(regions["country"]))
        if "world_region" in table:
            region = region.where(region.notna(), table["world_region"])
        result[name] = table.assign(world_region=region)
    if lacking := result["indicators"].query("world_region.isna()")["population"].unique().tolist():
        warn(f"{source.name}: it has no region for {listed(lacking)}")
    return result
