"""Estimate counties and towns from the published tables, with ratios from the microdata."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from vra_lib.data.geography import all_states
from vra_lib.data.groups import EVERYONE
from vra_lib.data.tabulation import Tabulation
from vra_lib.localities import agreement, conversion
from vra_lib.localities.allocation import AREA, SPREAD, Allocation, allocate
from vra_lib.localities.conversion import Sampled
from vra_lib.localities.measures import GUIDES, LANGUAGES, TARGET, TOTALS, cells, group_measures, line_name, title
from vra_lib.localities.populations import CountyPopulations
from vra_lib.localities.readings import Reading, read_measures, table_weight
from vra_lib.localities.respondents import Respondents
from vra_lib.localities.table_notices import (
    BY_STATE,
    route_notices,
    table_years,
    unlinked_notice,
    unused_files,
    year_notices,
)
from vra_lib.localities.tables import PublishedTables
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import sort_out

#: How far a place's adult citizens, as a share of another total, stray from its state's: an sd of logarithms.
_TOTAL_SPREAD = 0.08
#: Towns take a county's place in the crosswalk if they hold this much of its people.
_MOST_OF_COUNTY = 0.8
#: The largest squared relative error that a count is given. A published zero would have an infinite one.
_VAGUEST = 10.0


def allocate_with_tables(
    published: PublishedTables,
    respondents: Respondents,
    links: pd.DataFrame | None,
    populations: Sequence[CountyPopulations],
    tabulation: Tabulation,
    groups: Sequence[str],
    years: Sequence[int],
    partial: Collection[str] = (),
) -> tuple[Allocation, list[str]]:
    """Return the way to the places of the tables and of any crosswalk's ``links``, with notices.

    The records hold only part of the ``partial`` states.
    """
    in_sample = published.places["state"].isin(respondents.pumas.str[:2])
    if not in_sample.any():
        states = listed(sorted({all_states()[code].name for code in published.places["state"]}))
        refusal = f"The tables have no place in the records' states. Their places are in {states}."
        raise InputError(" ".join([refusal, *sort_out(published.notices)[1]]))
    published = published.where(in_sample)
    wanted = [lmg for lmg in groups if lmg in LANGUAGES]
    gaps, warnings = agreement.check_sizes(published, respondents, wanted, partial)
    places = published.places.join(_totals(published, respondents, gaps))
    allocation = Allocation(places.iloc[:0][[*AREA, "geo_name", "state"]], _NO_SHARES)
    notices: list[str] = []
    if links is not None:
        guides = [*populations, *_guides(published, gaps)]
        allocation, notices = allocate(_with_towns(links, places), guides, tabulation, groups)
    usable = places["geo_id"].isin(allocation.areas["geo_id"]) | places["cvap"].notna()
    if not usable.any():
        raise InputError(
            "The tables give no place's total population, which the 5% rule needs. Add line 1 of a table, or the "
            "CVAP tabulation, or a crosswalk that has these places."
        )
    if not usable.all():
        notices.append(f"These places have no total, and no estimates: {listed(places['geo_name'][~usable], 5, '; ')}.")
    published = published.where(usable)
    places, gaps = (frame[usable].reset_index(drop=True) for frame in (places, gaps))

    parts = []
    for lmg in wanted:
        rows, disagreements = _convert(lmg, published, places, respondents, allocation.shares, gaps, years)
        parts.append(rows)
        warnings += disagreements
    converted = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_CONVERTED)
    if converted.empty and links is None:
        raise InputError(
            "The tables count none of this run's groups. They have Hispanic, Chinese, Korean, Vietnamese and "
            "Filipino people; other groups need a crosswalk (--crosswalk)."
        )
    if links is None:
        notices += unlinked_notice(places)
    whole = _assemble(allocation, places, converted, respondents)
    notices += route_notices(whole, places, groups, respondents, linked=links is not None)
    notices += unused_files(published, whole, guiding=links is not None)
    return whole, [*published.notices, *warnings, *notices, *year_notices(published, years)]


_NO_SHARES = pd.DataFrame({name: pd.Series(dtype=str) for name in ("lmg", "puma", *AREA)}).assign(share=0.0, spread=0.0)
_CONVERTED = [*AREA, "lmg", "lep", "log_se", "cit", "cit_se", "sources", "of_state"]


def _in_state(places: pd.DataFrame, respondents: Respondents, counts: Floats) -> Floats:
    """Add up ``counts`` (PUMAs, any) over each place's state."""
    return pd.DataFrame(counts).groupby(respondents.pumas.str[:2]).sum().loc[places["state"]].to_numpy()


def _totals(published: PublishedTables, respondents: Respondents, gaps: pd.DataFrame) -> pd.DataFrame:
    """Return each place's adult citizens, ``cvap``, from its best total; and its ``people``, roughly."""
    in_state = _in_state(published.places, respondents, respondents.counts["hispanic"])
    citizens, found = in_state @ TOTALS["citizens"].cells, []
    for name, reading in read_measures(published, TOTALS, in_state).items():
        factor, gap = citizens / (in_state @ TOTALS[name].cells), _gaps_of(reading, gaps)
        # Totals are held to population estimates, so they vary far less than a sampled count of their size.
        variance = reading.filled_variance(table_weight(published) / 4) + (gap * reading.count) ** 2
        variance += (name != "citizens") * (_TOTAL_SPREAD * reading.count) ** 2
        source = [title(table) + ", converted" * (name != "citizens") for table in reading.table]
        own = {"cvap": factor * reading.count, "cvap_se": factor * np.sqrt(variance), "cvap_source": source}
        found.append(pd.DataFrame(own).assign(in_doubt=gap > 0).dropna(subset="cvap"))
    ranked = pd.concat(found).sort_values("in_doubt", kind="stable").drop(columns="in_doubt")
    best = ranked.groupby(level=0).first().reindex(published.places.index)
    return best.assign(people=best["cvap"] * (in_state @ cells()) / citizens)


def _gaps_of(reading: Reading, gaps: pd.DataFrame) -> Floats:
    """Return, for each place, the gap of the table that a measure was read from there."""
    return (gaps.to_numpy() * (reading.table[:, None] == gaps.columns.to_numpy())).sum(axis=1)


def _guides(published: PublishedTables, gaps: pd.DataFrame) -> list[CountyPopulations]:
    guides = []
    for table in [table for table in GUIDES if table in gaps]:
        counties = (published.places["geo_type"] == "county") & (gaps[table] == 0)
        estimates = published.estimates[counties].set_axis(published.places["geo_id"][counties])
        lines = {
            key: estimates.columns.intersection([line_name(table, n) for n in own])
            for key, own in GUIDES[table].items()
        }
        counts = pd.DataFrame({key: estimates[own].sum(axis=1, min_count=1) for key, own in lines.items() if len(own)})
        if len(counts := counts.dropna(how="all")):
            guides.append(CountyPopulations(f"Table {table}", counts, []))
    return guides


def _with_towns(links: pd.DataFrame, places: pd.DataFrame) -> pd.DataFrame:
    """Divide a county's links among its towns by their sizes, where the crosswalk stops at counties."""
    towns = places[(places["geo_type"] == "mcd") & (places["people"] > 0)]
    counties = links[links["geo_type"] == "county"]
    size = counties.groupby(["county", "census"])["pop"].sum().groupby("county").max()
    in_towns = towns.groupby("county")["people"].transform("sum")
    towns = towns.assign(part=towns["people"] / in_towns)[
        in_towns >= _MOST_OF_COUNTY * towns["county"].map(size).astype(float)
    ]
    divided = counties.drop(columns=[*AREA, "geo_name"]).merge(towns[[*AREA, "geo_name", "county", "part"]])
    divided["pop"] = divided["pop"] * divided.pop("part")
    return pd.concat([links[~links["geo_id"].isin(towns["county"])], divided], ignore_index=True)


def _convert(
    lmg: str,
    published: PublishedTables,
    places: pd.DataFrame,
    respondents: Respondents,
    shares: pd.DataFrame,
    gaps: pd.DataFrame,
    years: Sequence[int],
) -> tuple[pd.DataFrame, list[str]]:
    """Return a group's row for each place that has any of its measures, and warnings of tables that disagree."""
    measures, tuning, weight = group_measures(lmg), conversion.tuning_of(lmg), table_weight(published)
    readings = read_measures(published, measures, _in_state(places, respondents, respondents.counts[lmg]))
    counts = respondents.counts[lmg] @ np.transpose([TARGET, *(measure.cells for measure in measures.values())])
    if not respondents.language:
        counts[:, 1:] *= tuning.speakers_per_member
    in_state = _in_state(places, respondents, counts)[:, 1:]
    citizens = _in_state(places, respondents, respondents.counts[lmg] @ TOTALS["citizens"].cells)
    at_state_rate = (in_state + 1) / citizens * places[["cvap"]].fillna(1e5).clip(lower=1).to_numpy()
    units = weight * np.diag(tuning.households)[1:]
    logs, variances = np.transpose(list(map(_on_log_scale, readings.values(), units, at_state_rate.T)), (1, 2, 0))
    rows = np.flatnonzero(~np.isnan(logs).all(axis=1))
    if not rows.size:
        return pd.DataFrame(columns=_CONVERTED), []

    pumas, own = Sampled(counts, respondents.mean_weight), shares[shares["lmg"] == lmg]
    state_of, states = pd.factorize(respondents.pumas.str[:2])
    by_state = sparse.csr_array((np.ones(len(state_of)), (state_of, np.arange(len(state_of)))))
    of_states = conversion.state_ratios(pumas.pooled(by_state), tuning).at(states.get_indexer(places["state"][rows]))
    place = pd.Index(places["geo_id"][rows]).get_indexer(own["geo_id"])
    entries = own["share"][place >= 0], (place[place >= 0], respondents.pumas.get_indexer(own["puma"][place >= 0]))
    taken = sparse.csr_array(entries, (len(rows), len(counts)))
    apart, overlap = _compare_years(table_years(published), years)
    ratios = conversion.place_ratios(pumas, taken, of_states, tuning)
    tables = np.transpose([reading.table[rows] for reading in readings.values()])

    def combined(used: Bools, gaps: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
        """Combine the measures that are ``used`` (rows, measures), in the rows that have any."""
        some = np.flatnonzero(used.any(axis=1))
        doubts = np.transpose([_gaps_of(reading, gaps)[rows] for reading in readings.values()])
        return conversion.combine(
            np.where(used, logs[rows], np.nan)[some],
            variances[rows][some],
            ratios.in_doubt(doubts, tables).at(some),
            tuning,
            shared_weight=weight * overlap,
            years_apart=apart,
        )

    alone = {}
    for table in sorted(set(tables.ravel()) - {""}):
        index = rows[(tables == table).any(axis=1)]
        mean, error, _ = combined(tables == table, gaps)
        alone[table] = pd.Series(mean, index), pd.Series(error, index)
    further_gaps, warnings = agreement.check_estimates(published, lmg, alone)
    gaps = np.maximum(gaps, further_gaps)
    mean, error, weights = combined(tables != "", gaps)
    found = places.loc[rows, AREA].assign(lmg=lmg, lep=np.exp(mean), log_se=error, cit=np.nan, cit_se=np.nan)
    if own_citizens := readings.get("citizens"):
        # This count caps the estimate, which one that is in doubt must not do.
        count = np.where(_gaps_of(own_citizens, gaps) > 0, np.nan, own_citizens.count)
        variance = own_citizens.filled_variance(units[list(measures).index("citizens")])
        found = found.assign(cit=count[rows], cit_se=np.sqrt(variance[rows]))
    # Without PUMAs of its own, a place takes the part of its state's estimates that its measures suggest.
    of_state = np.exp(np.nanmean(logs[rows] - np.log(in_state[rows] + 1), axis=1)).clip(max=1)
    return found.assign(sources=list(map(_sources, tables, weights)), of_state=of_state), warnings


def _on_log_scale(reading: Reading, unit: float, at_state_rate: Floats) -> tuple[Floats, Floats]:
    """A count of 0 does not mean nobody. Add a quarter of a household's weight, or less in a very small place."""
    raised = replace(reading, count=reading.count + 1 / (4 / unit + 1 / at_state_rate))
    return np.log(raised.count), np.log1p((raised.filled_variance(unit) / raised.count**2).clip(max=_VAGUEST))


def _sources(tables: np.ndarray, weights: Floats) -> str:
    """Name a place's tables, the weightiest first."""
    totals = {table: weights[tables == table].sum() for table in tables if table}
    return ", ".join(map(title, sorted(totals, key=lambda table: -totals[table])))


def _compare_years(period: Sequence[int], years: Sequence[int]) -> tuple[float, float]:
    """Return how far apart the middles of two periods are, and the share of ``years`` within ``period``."""
    if not (period and years):
        return 0.0, 1.0
    within = [period[0] <= year <= period[-1] for year in range(years[0], years[-1] + 1)]
    return abs(period[0] + period[-1] - years[0] - years[-1]) / 2, float(np.mean(within))


def _assemble(
    allocation: Allocation, places: pd.DataFrame, converted: pd.DataFrame, respondents: Respondents
) -> Allocation:
    """Add the places, and the groups in a place, that no PUMA leads to. Their shares are of their state."""
    new = places[~places["geo_id"].isin(allocation.areas["geo_id"])]
    states = [all_states()[code] for code in new["state"]]
    notes = [
        BY_STATE + "; counties are not the legal units here" * (state.jurisdiction_type != kind)
        for state, kind in zip(states, new["geo_type"], strict=True)
    ]
    described = new[[*AREA, "geo_name", "state"]].assign(region=[s.region for s in states], shared_puma=1.0, note=notes)
    areas = pd.concat([own for own in (allocation.areas, described) if len(own)]).sort_values(AREA, ignore_index=True)
    areas = areas.merge(places[[*AREA, "cvap", "cvap_se", "cvap_source"]], how="left", on=AREA)
    named = places[~places["geo_name"].str.match(r"(County|MCD) \d")].set_index("geo_id")["geo_name"]
    areas["geo_name"] = [named.get(code, name) for code, name in zip(areas["geo_id"], areas["geo_name"], strict=True)]

    citizens = _in_state(new, respondents, respondents.counts["hispanic"] @ TOTALS["citizens"].cells)[:, 0]
    everyone = new[AREA].assign(lmg=EVERYONE, share=(new["cvap"] / citizens).clip(upper=1), spread=0.0)
    converted = converted.merge(allocation.shares[[*AREA, "lmg"]].drop_duplicates(), how="left", indicator="linked")
    converted["linked"] = converted["linked"] == "both"
    unlinked = converted[~converted["linked"]].rename(columns={"of_state": "share"})
    added = [own.assign(puma=own["geo_id"].str[:2]) for own in (everyone, unlinked.assign(spread=SPREAD["group"]))]
    shares = pd.concat([own[allocation.shares.columns] for own in (allocation.shares, *added) if len(own)])
    return Allocation(areas, shares.reset_index(drop=True), converted.drop(columns="of_state"))
