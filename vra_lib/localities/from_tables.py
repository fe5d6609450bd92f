"""Find the way to the counties and towns of the published tables: their totals, their PUMAs and their counts."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from vra_lib.data.geography import Area, all_states
from vra_lib.data.geography.kinds import COUNTY, MCD
from vra_lib.data.groups import EVERYONE
from vra_lib.data.tabulation import Tabulation
from vra_lib.law.units import is_county_of_towns
from vra_lib.localities import agreement, converted_counts
from vra_lib.localities.allocation import AREA, SPREAD, Allocation, allocate
from vra_lib.localities.converted_counts import Evidence, doubt_of_source, in_state
from vra_lib.localities.measures import GUIDES, LANGUAGES, TOTALS, cells, line_name, title
from vra_lib.localities.place_notes import PlaceNote, with_notes
from vra_lib.localities.populations import CountyPopulations
from vra_lib.localities.readings import read_measures, table_weight
from vra_lib.localities.respondents import Respondents
from vra_lib.localities.table_notices import route_notices, unlinked_notice, unused_files, year_notices
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice, sort_out

#: How far a place's adult citizens, as a share of another total, stray from its state's: an sd of logarithms.
_TOTAL_SPREAD = 0.08
#: Towns take a county's place in the crosswalk if they hold this much of its people.
_MOST_OF_COUNTY = 0.8
_NO_SHARES = pd.DataFrame({name: pd.Series(dtype=str) for name in ("lmg", "puma", *AREA)}).assign(share=0.0, spread=0.0)


def allocate_with_tables(
    published: PublishedTables,
    respondents: Respondents,
    links: pd.DataFrame | None,
    populations: Sequence[CountyPopulations],
    tabulation: Tabulation,
    groups: Sequence[str],
    years: Sequence[int],
    partial: Collection[str] = (),
) -> tuple[Allocation, list[Notice]]:
    """Return the way to the places of the tables and of any crosswalk's ``links``, with notices.

    The records hold only part of the ``partial`` states.
    """
    has_crosswalk = links is not None
    published = _in_records_states(published, respondents)
    counted_groups = [lmg for lmg in groups if lmg in LANGUAGES]
    doubts, warnings = agreement.check_sizes(published, respondents, counted_groups, partial)
    places = published.places.join(_totals(published, respondents, doubts))

    linked = Allocation(places.iloc[:0][[*AREA, "geo_name", "state"]], _NO_SHARES)
    notices: list[Notice] = []
    if links is not None:
        guides = [*populations, *_guides(published, doubts)]
        linked, notices = allocate(_with_towns(links, places), guides, tabulation, groups)

    has_total = places["geo_id"].isin(linked.areas["geo_id"]) | places["cvap"].notna()
    notices += _check_totals(places, has_total)
    published = published.where(has_total)
    places, doubts = places[has_total].reset_index(drop=True), doubts[has_total].reset_index(drop=True)

    evidence = Evidence(published, places, respondents, linked.shares, doubts, years)
    counts = []
    for lmg in counted_groups:
        of_group, disagreements = converted_counts.convert(lmg, evidence)
        counts.append(of_group)
        warnings += disagreements
    converted = pd.concat(counts, ignore_index=True) if counts else pd.DataFrame(columns=converted_counts.COLUMNS)
    if not has_crosswalk:
        if converted.empty:
            raise InputError(
                "The tables count none of this run's groups. They have Hispanic, Chinese, Korean, Vietnamese and "
                "Filipino people; other groups need a crosswalk (--crosswalk)."
            )
        notices += unlinked_notice(places)

    allocation = _with_unlinked(linked, places, converted, respondents)
    notices += route_notices(allocation, places, groups, respondents, linked=has_crosswalk)
    notices += unused_files(published, allocation, guiding=has_crosswalk)
    return allocation, [*published.notices, *warnings, *notices, *year_notices(published, years)]


def _in_records_states(published: PublishedTables, respondents: Respondents) -> PublishedTables:
    in_sample = published.places["state"].isin(respondents.pumas.str[:2])
    if not in_sample.any():
        states = listed(sorted({all_states()[code].name for code in published.places["state"]}))
        _, warnings = sort_out(published.notices)
        refusal = f"The tables have no place in the records' states. Their places are in {states}."
        raise InputError(" ".join([refusal, *warnings]))
    return published.where(in_sample)


def _check_totals(places: pd.DataFrame, has_total: pd.Series) -> list[Notice]:
    """Refuse tables that give no place a denominator, and name the places that have none."""
    if not has_total.any():
        raise InputError(
            "The tables give no place's total population, which the 5% rule needs. Add line 1 of a table, or the "
            "CVAP tabulation, or a crosswalk that has these places."
        )
    if has_total.all():
        return []
    names = listed(places["geo_name"][~has_total], 5, "; ")
    return [Notice("places-without-total", f"These places have no total, and no estimates: {names}.")]


def _everyone_in_state(places: pd.DataFrame, respondents: Respondents) -> Floats:
    """Return the records of each place's state (places, cells). Any group's cells hold everyone, member or not."""
    return in_state(places, respondents, respondents.counts["hispanic"])


def _totals(published: PublishedTables, respondents: Respondents, doubts: pd.DataFrame) -> pd.DataFrame:
    """Return each place's adult citizens, ``cvap``, from its best total; and its ``people``, roughly.

    ``TOTALS`` are in order of preference, but one that is in doubt comes after all that are not. A total of other
    people than adult citizens is converted at its state's ratio.
    """
    state_cells = _everyone_in_state(published.places, respondents)
    state_citizens = state_cells @ TOTALS["citizens"].cells
    candidates = []
    for name, reading in read_measures(published, TOTALS, state_cells).items():
        is_converted, doubt = name != "citizens", doubt_of_source(reading, doubts)
        factor = state_citizens / (state_cells @ TOTALS[name].cells)
        # Totals are held to population estimates, so they vary far less than a sampled count of their size.
        variance = reading.filled_variance(table_weight(published) / 4) + (doubt * reading.count) ** 2
        sources = titles = [title(table) for table in reading.table]
        if is_converted:
            variance += (_TOTAL_SPREAD * reading.count) ** 2
            sources = [f"{table}, converted" for table in titles]
        candidate = {
            "cvap": factor * reading.count,
            "cvap_se": factor * np.sqrt(variance),
            "cvap_source": sources,
            "cvap_table": titles,
            "cvap_converted": float(is_converted),
            "in_doubt": doubt > 0,
        }
        candidates.append(pd.DataFrame(candidate).dropna(subset="cvap"))
    ranked = pd.concat(candidates).sort_values("in_doubt", kind="stable").drop(columns="in_doubt")
    best = ranked.groupby(level=0).first().reindex(published.places.index)
    return best.assign(people=best["cvap"] * (state_cells @ cells()) / state_citizens)


def _guides(published: PublishedTables, doubts: pd.DataFrame) -> list[CountyPopulations]:
    """Return the tables that show where in a PUMA each family lives, for the counties where they are not in doubt."""
    guides = []
    for table, lines_of in GUIDES.items():
        if table not in doubts:
            continue
        trusted = (published.places["geo_type"] == COUNTY) & (doubts[table] == 0)
        estimates = published.estimates[trusted].set_axis(published.places["geo_id"][trusted])
        columns = {}
        for key, numbers in lines_of.items():
            lines = estimates.columns.intersection([line_name(table, number) for number in numbers])
            if len(lines):
                columns[key] = estimates[lines].sum(axis=1, min_count=1)
        counts = pd.DataFrame(columns).dropna(how="all")
        if len(counts):
            guides.append(CountyPopulations(f"Table {table}", counts, [], "cit" if table == "CVAP" else "pop"))
    return guides


def _with_towns(links: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Divide a county's links among its towns by their sizes, where the crosswalk stops at counties."""
    towns = places[(places["geo_type"] == MCD) & (places["people"] > 0)]
    county_links = links[links["geo_type"] == COUNTY]
    county_sizes = county_links.groupby(["county", "census"])["pop"].sum().groupby("county").max()
    in_towns = towns.groupby("county")["people"].transform("sum")
    fill_their_county = in_towns >= _MOST_OF_COUNTY * towns["county"].map(county_sizes).astype(float)
    towns = towns.assign(part=towns["people"] / in_towns)[fill_their_county]
    town_links = county_links.drop(columns=[*AREA, "geo_name"]).merge(towns[[*AREA, "geo_name", "county", "part"]])
    town_links["pop"] = town_links["pop"] * town_links.pop("part")
    return pd.concat([links[~links["geo_id"].isin(towns["county"])], town_links], ignore_index=True)


def _with_unlinked(
    linked: Allocation, places: pd.DataFrame, converted: pd.DataFrame, respondents: Respondents
) -> Allocation:
    """Add the places, and the groups in a place, that no PUMA leads to. Their shares are of their state."""
    unlinked_places = places[~places["geo_id"].isin(linked.areas["geo_id"])]
    state_citizens = _everyone_in_state(unlinked_places, respondents) @ TOTALS["citizens"].cells
    of_state = (unlinked_places["cvap"] / state_citizens).clip(upper=1)
    everyone = unlinked_places[AREA].assign(lmg=EVERYONE, share=of_state, spread=0.0)

    converted = converted.merge(linked.shares[[*AREA, "lmg"]].drop_duplicates(), how="left", indicator="linked")
    converted["linked"] = converted["linked"] == "both"
    unlinked_counts = converted[~converted["linked"]]
    groups = unlinked_counts.assign(share=unlinked_counts["of_state"], spread=SPREAD["group"])

    added = [rows.assign(puma=rows["geo_id"].str[:2])[linked.shares.columns] for rows in (everyone, groups)]
    shares = pd.concat([rows for rows in (linked.shares, *added) if len(rows)], ignore_index=True)
    return Allocation(_every_place(linked.areas, unlinked_places, places), shares, converted.drop(columns="of_state"))


def _every_place(linked: pd.DataFrame, unlinked: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Stack the crosswalk's places and the others, with the totals and the names that the tables' ``places`` have."""
    regions = [all_states()[code].region for code in unlinked["state"]]
    unlinked = with_notes(
        unlinked[[*AREA, "geo_name", "state"]].assign(region=regions, shared_puma=1.0),
        {PlaceNote.NO_PUMA: True, PlaceNote.COUNTY_OF_TOWNS: is_county_of_towns(unlinked)},
    )
    areas = pd.concat([rows for rows in (linked, unlinked) if len(rows)]).sort_values(AREA, ignore_index=True)
    totals = places[[*AREA, "cvap", "cvap_se", "cvap_source", "cvap_table", "cvap_converted"]]
    areas = areas.merge(totals, how="left", on=AREA)
    names = {}
    for place in places.itertuples():
        if place.geo_name != Area(place.geo_type, place.geo_id).default_name:
            names[place.geo_id] = place.geo_name
    areas["geo_name"] = [names.get(area.geo_id, area.geo_name) for area in areas.itertuples()]
    return areas
