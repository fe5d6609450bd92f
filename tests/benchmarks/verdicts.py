"""How often the verdict faults a right model, and each planted fault: ``python -m tests.benchmarks.verdicts [PART]``.

The part ``models`` draws samples from a model. The part ``records`` needs ``VRA_TEST_DATA``: it counts the alarms of
the checks on the records themselves in clean data, and then plants each fault in the real records.
"""

import os
import sys
from collections import Counter
from pathlib import Path

import pandas as pd

import vra_lib
from tests import planted
from vra_lib.coverage.published import read_published
from vra_lib.law.units import is_county_of_towns
from vra_lib.studies.dossier.county_step import turning_on_division
from vra_lib.studies.dossier.scrutiny import Scrutiny

SEEDS = range(1000, 1020)
OF_RECORDS = ["weights", "blank", "households", "outlier", "divided", "tables"]


def models():
    for fault in ("", *planted.FAULTS):
        verdicts = Counter(Scrutiny.of(planted.planted_run(seed, fault), "korean").verdict for seed in SEEDS)
        print(f"{fault or 'the model itself':<22}", dict(verdicts), flush=True)


def alarms(title, run):
    """Print, for each check, the groups that it faults of those that it could be made for, and its largest value."""
    scrutinies = {lmg: Scrutiny.of(run, lmg) for lmg in run.info["groups"]}
    checks = pd.concat(scrutiny.checks.assign(lmg=lmg) for lmg, scrutiny in scrutinies.items())
    summaries = pd.DataFrame(scrutiny.summary for scrutiny in scrutinies.values())
    print(f"\n{title}:", dict(Counter(zip(summaries["sample"], summaries["fit"], strict=True))))
    print(" ", summaries.filter(like="dependent").agg(["sum", lambda counts: (counts > 0).sum()]).to_dict("list"))
    for check, made in checks[checks["check"].isin(OF_RECORDS) & (checks["result"] != "")].groupby("check"):
        faulted = made[made["result"] != "sound"]
        print(f"  {check:<11}{len(faulted)} of {len(made)}, at most {made['value'].max():.2f}", flush=True)
        for row in faulted.itertuples():
            print(f"    {row.lmg}: {row.value:.2f}, {row.where}")


def division_against_the_list(run, data):
    """Print how many of the counties that are decided otherwise than on the Bureau's list the check names."""
    official = read_published(data / "determinations" / "2021_determined.csv", with_coverage=True).rows
    on_list = official.query("geo_type == 'county' and lmg == 'hispanic' and FLAG_COV == 1")["geo_id"]
    counties = run.estimates.query("geo_type == 'county'")
    counties = counties[~is_county_of_towns(counties)]
    differs = counties["geo_id"].isin(on_list) != (counties["covered"] == 1)
    named = counties["geo_id"].isin(turning_on_division(run)["geo_id"])
    print(f"  Of {len(counties)} counties, {named.sum()} are named, and {differs.sum()} differ from the list of 2021.")
    print(f"  {(named & differs).sum()} are both.")


def records():
    data = Path(os.environ["VRA_TEST_DATA"])
    of_2018, of_2024 = sorted(data.glob("pums2018/*.zip")), sorted(data.glob("pums2024/*.parquet"))
    tables = [data / "tables" / "c16001_county_2015-2019.csv", data / "counties" / "cvap_county_2015-2019.csv"]
    old_links, new_links = (next(data.glob(f"crosswalks/geocorr{year}_puma_county_*")) for year in (2018, 2022))
    hispanic = {"lmg": "hispanic", "jobs": 1}

    alarms("The demo", vra_lib.run(jobs=1))
    alarms("2018, with tables", vra_lib.run(*of_2018, crosswalk=old_links, tables=tables, jobs=1))
    alarms("2024, with tables", vra_lib.run(*of_2024, crosswalk=new_links, tables=tables, **hispanic))
    divided = vra_lib.run(*of_2024, crosswalk=new_links, **hispanic)
    alarms("2024, with a crosswalk alone", divided)
    division_against_the_list(divided, data)

    arizona = pd.read_parquet(data / "pums2024" / "p_04.parquet")
    others = [path for path in of_2024 if path.name != "p_04.parquet"]
    spoilt = {
        "English made very well": planted.with_english_wiped(arizona, 4, 701, answer=1),
        "English made blank": planted.with_english_wiped(arizona, 4, 701),
        "three weights times 100": planted.with_giant_weights(arizona, 4, 701),
        "three weights times 20": planted.with_giant_weights(arizona, 4, 701, times=20),
    }
    for fault, people in spoilt.items():
        alarms(f"2024, Arizona's PUMA 00701, {fault}", vra_lib.run(*others, people, **hispanic))
    for year, people in (("2018", map(planted.read_real, of_2018)), ("2024", map(planted.read_real, of_2024))):
        alarms(f"{year}, households alike", vra_lib.run(*map(planted.with_households_alike, people), **hispanic))


if __name__ == "__main__":
    for part in sys.argv[1:] or ["models", "records"]:
        {"models": models, "records": records}[part]()
