"""Score the estimates of counties and towns on real files. Takes the folder that VRA_TEST_DATA names."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import vra_lib
from tests.notebook_code import defined_in
from vra_lib.coverage.published import read_published
from vra_lib.data.geography.crosswalk import read_crosswalk
from vra_lib.localities.measures import LANGUAGES
from vra_lib.localities.populations import read_county_populations
from vra_lib.variance.replication import MARGIN

DATA = Path(os.environ["VRA_TEST_DATA"])
CROSSWALK = DATA / "crosswalks" / "geocorr2022_puma_county_2020.csv"
BY_RACE = DATA / "counties" / "acs_b03002_county_2020_2024.parquet"
DETAILED = DATA / "counties" / "asian_detailed_alone_or_combo_county_2014-2018.csv"
CVAP = DATA / "counties" / "cvap_2009-2013_County.csv"
TABLES = [DATA / "tables" / "c16001_county_2015-2019.csv", DATA / "counties" / "cvap_county_2015-2019.csv"]
LISTS = sorted((DATA / "determinations").glob("2021_*.csv"))


def spread(links, truth, guess):
    """Return the spread that explains how far true shares of PUMAs are from guessed ones, where a PUMA has 500."""
    part = links["pop"] / links.groupby("county")["pop"].transform("sum")
    rows = links.assign(true=links["county"].map(truth) * part, guess=links["county"].map(guess) * part)
    rows = rows.groupby("puma").filter(lambda own: own.notna().all(axis=None) and own["true"].sum() > 500)
    true, share = (rows[name] / rows.groupby("puma")[name].transform("sum") for name in ("true", "guess"))
    leverage = share**2 * (1 - 2 * share + (share**2).groupby(rows["puma"]).transform("sum"))
    return np.sqrt(((true - share) ** 2).sum() / leverage.sum())


def spreads():
    links = read_crosswalk(CROSSWALK).links
    race, detailed, cvap = (read_county_populations(path).counts for path in (BY_RACE, DETAILED, CVAP))
    asian = ["chinese", "filipino", "korean", "vietnamese", "hmong"]
    found = {
        "group": spread(links, cvap["hispanic"], race["hispanic"]),
        "family": np.median([spread(links, detailed[name], race["asian"]) for name in asian]),
        "hispanic": spread(links, race["hispanic"], race["all"]),
        "asian": np.median([spread(links, detailed[name], race["all"]) for name in asian]),
        "aian": spread(links, race["aian"], race["all"]),
    }
    print("Spreads:", ", ".join(f"{name} {value:.2f}" for name, value in found.items()))


def against_the_list():
    files = sorted((DATA / "pums2024").glob("*.parquet"))
    for method in ("official", "calibrated"):
        for label, tables in (("total population", []), ("B03002", [BY_RACE])):
            run = vra_lib.run(*files, method=method, crosswalk=CROSSWALK, county_populations=tables)
            outcomes = vra_lib.compare(run, *LISTS).query("geo_type == 'county'")["outcome"].value_counts()
            print(f"2024, {method}, by {label}:", outcomes[["found", "missed", "extra"]].to_dict())


def margins():
    """The 2018 PUMS lies within the years of the 2021 list, so their values can be compared."""
    files, crosswalk = (
        sorted((DATA / "pums2018").glob("*.zip")),
        DATA / "crosswalks" / "geocorr2018_puma_county_2010.csv",
    )
    listed = pd.concat(read_published(path).rows for path in LISTS).query("lmg == 'hispanic'")
    for label, tables in (("total population", []), ("B03002", [BY_RACE])):
        run = vra_lib.run(*files, lmg="hispanic", crosswalk=crosswalk, county_populations=tables)
        rows = run.estimates.merge(listed, on=["geo_type", "geo_id"]).query("note.str.contains('smaller')")
        held = (rows["lep"] - rows["VACLEP"]).abs() <= MARGIN * rows["lep_se"]
        print(f"2018, by {label}: the margin holds the published count in {held.sum()} of {len(held)} small counties")


def from_tables():
    """Score as the study counties-from-tables does."""
    study, files = defined_in("counties_from_tables"), sorted((DATA / "pums2024").glob("*.parquet"))
    towns = [DATA / "tables" / "b16004_connecticut_towns_2015-2019.csv", DATA / "counties" / "cvap_mcd_2015-2019.csv"]
    earlier = DATA / "crosswalks" / "geocorr2018_puma_county_2010.csv"
    cases = {
        "2024, with a crosswalk": (files, {"tables": TABLES, "crosswalk": CROSSWALK}),
        "2024, without": (files, {"tables": TABLES}),
        "2024, Connecticut's towns": ([DATA / "pums2024" / "p_09.parquet"], {"tables": towns}),
        "2018, Hawaii and New Mexico": (
            [DATA / "pums2018" / f"csv_p{state}.zip" for state in ("hi", "nm")],
            {"tables": TABLES, "crosswalk": earlier, "method": "calibrated", "lmg": list(LANGUAGES)},
        ),
    }
    for label, (records, options) in cases.items():
        rows = vra_lib.run(*records, **options).estimates.query("model == 'tables'")
        for lmg, own in study.beside_list(rows, LISTS).groupby("lmg"):
            print(f"{label}, {lmg}:", study.score(own))


if __name__ == "__main__":
    from_tables()
    spreads()
    margins()
    against_the_list()
