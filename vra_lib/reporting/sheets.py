"""What is said of one place, in plain words. ``vra place`` and ``place.html`` both show these sheets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from vra_lib.coverage.determinations import AREA, KEYS
from vra_lib.data.geography.kinds import GEO_LABELS, KINDS, STATE
from vra_lib.data.groups import all_groups
from vra_lib.estimation.uncertainty import FROM_TABLES, interval
from vra_lib.law.units import legal_units
from vra_lib.reporting.wording import data_source
from vra_lib.runs.run_folder import Run, without_pumas
from vra_lib.support.errors import listed

#: The answer for a county in a state where towns run the elections.
TOWNS_DECIDE = "Here the law applies to cities and towns, not to counties. A town in this county may be covered."
#: The most groups that are close but not covered on one sheet.
_MOST_CLOSE = 4
#: Under this many people, rounding shows in a percentage.
_FEW = 200


class Figure(NamedTuple):
    """An estimate and its interval, in words. It ``is_over`` its threshold or not, or None where no test applies."""

    value: str
    likely: str
    is_over: bool | None


@dataclass(frozen=True)
class GroupAnswer:
    """One group in one place. It has a figure for each of :func:`tests`, or none if it has no estimate there."""

    name: str
    verdict: str
    figures: list[Figure]
    source: str


@dataclass(frozen=True)
class Sheet:
    """All that is said of one place. Its ``kind`` includes its code."""

    name: str
    kind: str
    headline: str
    groups: list[GroupAnswer]
    notes: list[str]


def address(area: Any) -> str:
    """Return what follows the # in the address of a place's sheet."""
    return f"{area.geo_type}-{area.geo_id}"


def sheet_areas(run: Run) -> pd.DataFrame:
    """Return the places that have a sheet: all but the PUMAs that counties have replaced.

    ``is_decided`` says whether the law gives the place an answer of its own.
    """
    areas = without_pumas(run.places.areas) if run.is_allocated else run.places.areas
    return areas.assign(is_decided=legal_units(run.law, areas).can_qualify)


def tests(run: Run) -> list[tuple[str, str]]:
    """Name the statute's three tests, each with its threshold."""
    thresholds = run.thresholds
    return [
        ("Adult citizens with limited English", f"{thresholds.count:,.0f}"),
        ("Their share of all adult citizens", f"{thresholds.percent:g}%"),
        ("The share of them without a fifth-grade education", f"{thresholds.national_illiteracy:g}%"),
    ]


def limits(run: Run) -> list[str]:
    """Say what no sheet of this run can show."""
    sentences = [
        "'Likely' is a 90% interval. It does not allow for wrong answers, people missed, or change since. 'Close' "
        "means that the answer could change within those intervals."
    ]
    if run.info["public"]:
        sentences.append(
            "Public data show no tribal areas, through which many places are covered, and name only some groups. So "
            "'not covered' here can be wrong in ways that no margin shows."
        )
    names = listed((all_groups()[lmg].name for lmg in run.info["groups"]), 6)
    sentences.append(f"This run estimated only these groups, and says nothing of any other: {names}.")
    if run.is_allocated:
        placed = run.reported.loc[run.reported["geo_type"] != STATE, "lmg"].nunique()
        if unplaced := len(run.info["groups"]) - placed:
            sentences.append(
                f"Of those, {unplaced} could not be estimated for any county or town. A crosswalk adds them."
            )
    return sentences


def sheets(run: Run, rows: pd.DataFrame, areas: pd.DataFrame) -> dict[str, Sheet]:
    """Return the sheet of each of some :func:`sheet_areas` by its address, from the ``rows`` of the run's decisions."""
    rows_of: dict[str, list[Any]] = {}
    for row in _worth_showing(run, rows.merge(areas[[*AREA, "is_decided"]])).itertuples():
        rows_of.setdefault(address(row), []).append(row)
    records = data_source(run)

    by_address = {}
    for area in areas.itertuples():
        shown = rows_of.get(address(area), [])
        by_address[address(area)] = Sheet(
            name=area.geo_name,
            kind=f"{GEO_LABELS[area.geo_type]} {area.geo_id}",
            headline=_headline(shown) if area.is_decided else TOWNS_DECIDE,
            groups=[_group_answer(row, run, records) for row in shown],
            notes=_notes(area),
        )
    return by_address


def _worth_showing(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the groups that are covered, close or over a size threshold; and in any case each place's nearest.

    ``close_not_shown`` counts, for each place, the close groups that there is no room for.
    """
    for name in ("lep", "lep_prop", "ill_rate"):
        rows[f"{name}_low"], rows[f"{name}_high"] = interval(rows, name)
    rows["near_miss"] = rows["close"] & (rows["covered"] == 0)
    by_place = rows.groupby(AREA)
    is_shown = (
        (rows["covered"] == 1)
        | rows["statewide_only"]
        | (rows["FLAG5"] == 1)
        | (rows["FLAG10"] == 1)
        | (rows["near_miss"] & (by_place["near_miss"].cumsum() <= _MOST_CLOSE))
        | (by_place.cumcount() == 0)
    )
    rows["close_not_shown"] = (rows["near_miss"] & ~is_shown).groupby([rows[key] for key in AREA]).transform("sum")
    rows = rows[is_shown]
    if run.allocation and run.allocation.converted is not None:
        rows = rows.merge(run.allocation.converted[[*KEYS, "sources", "linked"]], how="left")
    return rows.sort_values("covered", ascending=False, kind="stable")


def _headline(rows: list[Any]) -> str:
    """Answer for a place, from the rows that its sheet shows."""
    if not rows:
        return "This run has no estimate for any group here."
    if covered := [row.language for row in rows if row.covered]:
        headline = f"By this estimate it is covered for {', '.join(covered)}."
    else:
        headline = "By this estimate it is not covered."
    close = [row.language for row in rows if row.near_miss]
    if rows[0].close_not_shown:
        close.append(f"and {rows[0].close_not_shown} more in estimates.csv")
    if close:
        headline += f" It is close for {', '.join(close)}."
    return headline


def _group_answer(row: Any, run: Run, records: str) -> GroupAnswer:
    if pd.isna(row.lep):
        return GroupAnswer(row.language, _verdict(row), [], "The group has no respondent here.")
    # No threshold applies where the law gives no answer, and that of the count applies only to jurisdictions.
    over_count = bool(row.FLAG10) if row.jurisdiction else None
    over_percent = bool(row.FLAG5) if row.is_decided else None
    over_illiteracy = bool(row.FLAG_EDU) if row.is_decided else None
    figures = [
        Figure(f"{row.VACLEP:,.0f}", f"{row.lep_low:,.0f} to {row.lep_high:,.0f}", over_count),
        Figure(_percent(row.LEPPCT), f"{row.lep_prop_low:.1%} to {row.lep_prop_high:.1%}", over_percent),
        Figure(_percent(row.ILLRAT), f"{row.ill_rate_low:.1%} to {row.ill_rate_high:.1%}", over_illiteracy),
    ]
    source = _source(row, run, records)
    if not row.ill_rate_low <= row.ILLRAT / 100 <= row.ill_rate_high and row.VACLEP < _FEW:
        source += " The counts are rounded to whole people first, which can put a share outside its likely range."
    if row.is_decided and not row.jurisdiction:
        source += " The test of the count applies only to counties and towns."
    return GroupAnswer(row.language, _verdict(row), figures, source)


def _verdict(row: Any) -> str:
    if not row.is_decided:
        return "Decided town by town."
    if row.covered:
        verdict = f"Covered ({row.reason})."
    elif row.near_miss:
        verdict = "Not covered, but close."
    else:
        verdict = "Not covered."
    if row.statewide_only:
        verdict += " Its state is covered, so statewide materials are in this language."
    chance = getattr(row, "p_covered", None)
    if pd.notna(chance):
        verdict += f" The chance that it truly meets the rule is {_chance_in_words(chance)}."
    return verdict


def _chance_in_words(chance: Any) -> str:
    if chance > 0.99:
        return "over 99%"
    if chance < 0.01:
        return "under 1%"
    return f"{chance:.0%}"


def _source(row: Any, run: Run, records: str) -> str:
    """Say where a row's figures come from. ``records`` is the phrase that names the run's person records."""
    if row.model == FROM_TABLES:
        years = "\N{EN DASH}".join(map(str, dict.fromkeys(run.info.get("table_years", []))))
        dated = f"of {years}" if years else "(years unknown)"
        where = "its PUMAs" if row.linked else "the whole state"
        return f"From {row.sources} {dated}. The conversion and illiteracy are those of {where}, in {records}."
    if run.is_allocated and row.geo_type != STATE:
        return f"A share of its PUMAs' estimates, from {records}. That is rough for a place smaller than its PUMA."
    return f"From {row.n:,.0f} adult respondent(s) here, in {records}."


def _percent(value: float) -> str:
    return "unknown" if pd.isna(value) else f"{value:.2f}%"


def _notes(area: Any) -> list[str]:
    """Say what holds for a place whatever the group. Only places that an allocation made have a total or a note."""
    notes = []
    if pd.notna(getattr(area, "cvap", None)):
        notes.append(f"It has {area.cvap:,.0f} adult citizens ({area.cvap_source}).")
    kind = KINDS[area.geo_type]
    if kind.stand_in:
        notes.append(f"A {kind.label} is an area of the survey, and not a jurisdiction to which the law applies.")
    note = getattr(area, "note", None)
    if pd.notna(note) and note:
        notes.append(f"Caution: {note}.")
    return notes
