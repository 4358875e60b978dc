"""How far q_ps depends on the family, on real histograms.

python -m scripts.validation.measure_families [FILE...]

Without files it takes the two bundled real examples. A survey counts if its status is ok under every family.
"""

import argparse
from pathlib import Path

import pandas as pd

import fertjax
from fertjax.data.inputs import read_histograms

FAMILIES = ("negbin", "cmp", "poisson")


def summarised(table):
    """Medians over surveys, from the rows of `fertjax.families`."""
    wide = table.pivot(index="survey", columns="family")
    change = wide["q_ps"]["cmp"] - wide["q_ps"]["negbin"]
    return {
        "surveys": len(wide),
        "mean parity": wide["mean_parity"]["cmp"].median(),
        **{f"q_ps {name}": wide["q_ps"][name].median() for name in FAMILIES},
        "cmp - negbin": change.median(),
        "least": change.min(),
        "most": change.max(),
        "in SDs": (change.abs() / wide["q_ps_sd"]["negbin"]).median(),
        "nu": wide["nu"]["cmp"].median(),
        **{f"{name} worse": (wide["verdict"][name] == "worse").sum() for name in FAMILIES},
    }


def main(inputs):
    homes = {survey: Path(one).stem for one in inputs for survey in read_histograms(one).surveys}
    table = fertjax.families(inputs, family=FAMILIES).families
    table = table[(table["status"] == "ok").groupby(table["survey"]).transform("all")]
    groups = {**dict(list(table.groupby(table["survey"].map(homes)))), "all": table}
    print(pd.DataFrame({name: summarised(own) for name, own in groups.items()}).round(3).to_string())
    for name in FAMILIES:
        own = table[table["family"] == name]
        print(f"{name}: q_ps against mean parity, r = {own['q_ps'].corr(own['mean_parity']):.2f}")
    for name in FAMILIES:
        own = fertjax.decompose(table[(table["family"] == name) & (table["country"] == "SN")])
        print(f"{name}: Senegal's decline\n{own.decomposition.iloc[:, :7].round(2).to_string(index=False)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=["example:senegal", "example:gss"], metavar="FILE")
    main(parser.parse_args().files)
