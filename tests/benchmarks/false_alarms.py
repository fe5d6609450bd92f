"""Give every real table, alone and in pairs, to the checks of published tables. Any warning is a false alarm.

Then sort one column of C16001 alone in every state, and count the states in which that is noticed.
Each state is checked apart from the others, so one pass over all the records serves for every state.
"""

import os
from itertools import product
from pathlib import Path

import pandas as pd

from vra_lib.data.geography import all_states
from vra_lib.data.geography.crosswalk import match_crosswalks, read_crosswalk
from vra_lib.data.survey import read_survey
from vra_lib.localities.from_tables import allocate_with_tables
from vra_lib.localities.measures import LANGUAGES
from vra_lib.localities.respondents import count_respondents
from vra_lib.localities.table_layouts import ACS_TABLES
from vra_lib.localities.tables import read_published_tables
from vra_lib.support.notices import sort_out

DATA = Path(os.environ["VRA_TEST_DATA"])
SAMPLES = {
    "2018": (sorted(DATA.glob("pums2018/*.zip")), DATA / "crosswalks" / "geocorr2018_puma_county_2010.csv"),
    "2024": (sorted(DATA.glob("pums2024/*.parquet")), DATA / "crosswalks" / "geocorr2022_puma_county_2020.csv"),
}


def alone_and_in_pairs(of_language, of_people):
    of_language, of_people = sorted(DATA.glob(of_language)), sorted(DATA.glob(of_people))
    return [*([path] for path in [*of_language, *of_people]), *map(list, product(of_language, of_people))]


def states_as_counties(survey, respondents, groups):
    """The other tables are at hand only for whole states. Share each state's row equally among its counties."""
    tables, states = [], set(respondents.pumas.str[:2])
    cvap = pd.read_csv(DATA / "counties" / "cvap_county_2015-2019.csv", dtype=str)
    counties = pd.DataFrame({"GEOID": cvap["GEOID"], "GEO_ID": "0400000US" + cvap["GEOID"].str[:2]})
    for name in ACS_TABLES[:-1]:
        rows = counties.merge(pd.read_csv(next(DATA.glob(f"tables/states_2018/*_{name}_DATA.csv"))))
        parts = rows.groupby("GEO_ID")["GEOID"].transform("size")
        counts = rows.filter(regex=r"\dE$").clip(lower=0).div(parts, axis=0).round()
        tables.append(rows[["GEOID"]].join(counts))
    arguments = (read_published_tables(tables), respondents, None, [], survey.tabulation, groups, survey.years)
    warnings = sort_out(allocate_with_tables(*arguments)[1])[1]
    print(f"Seven tables of 2018 for {len(states)} whole states: {len(warnings)} false alarm(s)", *warnings, sep="\n")


def noticed_when_sorted(survey, respondents, links):
    table = pd.read_csv(DATA / "tables" / "c16001_county_2015-2019.csv")
    cvap = pd.read_csv(DATA / "counties" / "cvap_county_2015-2019.csv", dtype={"GEOID": str})
    missed, states = [], sorted(set(respondents.pumas.str[:2]))
    for state in states:
        rows = table[table["GEO_ID"].str[9:11] == state]
        if rows["C16001_005E"].is_monotonic_increasing:
            continue
        tables = [rows.assign(C16001_005E=sorted(rows["C16001_005E"])), cvap[cvap["GEOID"].str[:2] == state]]
        arguments = (respondents, links[links["state"] == state], [], survey.tabulation, ["hispanic"], survey.years)
        if not sort_out(allocate_with_tables(read_published_tables(tables), *arguments)[1])[1]:
            missed.append(all_states()[state].name)
    print(f"A sorted column went unnoticed in {len(missed)} of {len(states)} states: {', '.join(missed)}")


def main():
    of_counties = alone_and_in_pairs("tables/?16001_county*", "counties/*[_0-9][cC]ounty[_.]*")
    of_counties = [paths for paths in of_counties if "asian_detailed" not in paths[-1].name]
    of_towns = alone_and_in_pairs("tables/b16004*", "counties/cvap_mcd*")
    cases = [(paths, read_published_tables(paths)) for paths in [*of_counties, *of_towns]]
    tried = alarms = 0
    for year, (files, crosswalk) in SAMPLES.items():
        survey, respondents = read_survey(files), count_respondents(files, split=False)
        groups = [lmg for lmg in LANGUAGES if lmg in survey.identified]
        links = match_crosswalks([read_crosswalk(crosswalk)], set(respondents.pumas), survey.period)[0]
        states = set(respondents.pumas.str[:2])
        for (paths, published), way in product(cases, (links, None)):
            if not published.origins["state"].isin(states).groupby(published.origins["file"]).any().all():
                continue  # Connecticut has no records of 2018
            if way is None and not any(line.endswith("_001") for line in published.estimates):
                continue  # without a total or a crosswalk, a table is refused
            arguments = (published, respondents, way, [], survey.tabulation, groups, survey.years, survey.partial)
            warnings = sort_out(allocate_with_tables(*arguments)[1])[1]
            tried, alarms = tried + 1, alarms + bool(warnings)
            for warning in warnings:
                print(year, "without" if way is None else "with", "a crosswalk,", [p.name for p in paths], warning)
        print(f"{year}: {len(states)} states, groups {', '.join(groups)}")
        states_as_counties(survey, respondents, groups)
        noticed_when_sorted(survey, respondents, links)
    print(f"{alarms} false alarm(s) in {tried} sets of records, tables and crosswalk")


if __name__ == "__main__":
    main()
