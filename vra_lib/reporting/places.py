"""The answer for one place, in plain words: for ``vra place``, and for the sheet that ``place.html`` prints."""

import textwrap
from typing import Any

import pandas as pd

from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.data.groups import all_groups
from vra_lib.estimation.uncertainty import interval
from vra_lib.localities.counties import FROM_TABLES
from vra_lib.reporting.display import data_source, standing
from vra_lib.reporting.pages import render
from vra_lib.reporting.place_names import find_places
from vra_lib.runs.run_folder import Run
from vra_lib.studies.decisions import NEAR, decisions
from vra_lib.support.errors import listed
from vra_lib.support.progress import printable

PAGE = "place.html"
#: The most groups that are short of coverage on one sheet.
_MOST_NEAR = 4
_WIDTH = 100
#: Under this many people, rounding shows in a percentage.
_FEW = 200


def answer(run: Run, name: str) -> str:
    """Return the answer for the place that ``name`` fits, or list those that it fits equally well."""
    areas = sheet_areas(run)
    found, exact = find_places(areas, name)
    if len(found) > 1:
        lines = [f"  {area.geo_name} ({GEO_LABELS[area.geo_type]} {area.geo_id})" for area in found.itertuples()]
        lines.insert(0, f"{len(found)} places fit '{name}'. Ask again with the state, or with the code:")
        return "\n".join(map(printable, lines))
    ((key, sheet),) = sheets(run, decisions(run), found).items()
    lines = [] if exact else [f"No place is spelt '{name}'. The nearest:", ""]
    lines += [f"{sheet['name']} ({sheet['kind']})", sheet["answer"], ""]
    for group in sheet["groups"]:
        lines.append(f"{group['name']}: {group['verdict']}")
        for (test, limit), (value, ends, over) in zip(tests(run), group["tests"], strict=False):
            lines.append(f"  {test}: {value}, likely {ends}; {'over' if over else 'not over'} {limit}.")
        lines += [f"  {group['source']}", ""]
    lines += [*sheet["notes"], *limits(run), standing(run)]
    lines = [f"Warning: {warning}" for warning in run.info["warnings"]] + lines
    wrapped = [
        textwrap.fill(printable(line), _WIDTH, subsequent_indent="    " * line.startswith(" ")) for line in lines
    ]
    page = run.folder / PAGE
    return "\n".join(wrapped + [f"A sheet to print: {page.as_uri()}#{key}"] * page.exists())


def place_page(run: Run, rows: pd.DataFrame) -> str:
    """Render the one page that shows any place's sheet, by the end of its address."""
    texts: dict[str, int] = {}

    def shared(text: str) -> int:
        return texts.setdefault(text, len(texts))

    packed = {
        key: [
            own["name"],
            own["kind"],
            shared(own["answer"]),
            list(map(shared, own["notes"])),
            [[*(shared(one[part]) for part in ("name", "verdict", "source")), one["tests"]] for one in own["groups"]],
        ]
        for key, own in sheets(run, rows, sheet_areas(run)).items()
    }
    content = {"sheets": packed, "texts": list(texts), "tests": tests(run), "limits": limits(run)}
    return render(PAGE, run, title="One place under Section 203", root="", **content)


def address(area: Any) -> str:
    """Return what follows the # in the address of a place's sheet."""
    return f"{area.geo_type}-{area.geo_id}"


def sheet_areas(run: Run) -> pd.DataFrame:
    """Return the places that have a sheet: all but the PUMAs that counties have replaced."""
    areas = run.places.areas
    return areas[areas["geo_type"] != "puma"] if run.is_allocated else areas


def tests(run: Run) -> list[tuple[str, str]]:
    """Name the statute's three tests, each with its threshold."""
    rule = run.thresholds
    return [
        ("Adult citizens with limited English", f"{rule.count:,.0f}"),
        ("Their share of all adult citizens", f"{rule.percent:g}%"),
        ("The share of them without a fifth-grade education", f"{rule.national_illiteracy:g}%"),
    ]


def limits(run: Run) -> list[str]:
    """Say what no sheet of this run can show."""
    said = ["'Likely' is a 90% interval. It does not allow for wrong answers, people missed, or change since."]
    if run.info["public"]:
        said.append(
            "Public data show no tribal areas, through which many places are covered, and name only some groups. So "
            "'not covered' here can be wrong in ways that no margin shows."
        )
    count = len(run.info["groups"])
    names = listed((all_groups()[lmg].name for lmg in run.info["groups"]), 6)
    said.append(f"This run estimated only these groups, and says nothing of any other: {names}.")
    if run.is_allocated and (unplaced := count - run.reported.query("geo_type != 'state'")["lmg"].nunique()):
        said.append(f"Of those, {unplaced} could not be estimated for any county or town. A crosswalk adds them.")
    return said


def sheets(run: Run, rows: pd.DataFrame, areas: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Return each of these places' sheets by its address, from the ``rows`` of the run's decisions."""
    rows = _worth_showing(run, rows.merge(areas[["geo_type", "geo_id"]]))
    groups: dict[str, list[dict[str, Any]]] = {}
    periods = _periods(run)
    for row in rows.itertuples():
        groups.setdefault(address(row), []).append(_group(row, *periods))
    notes = areas.get("note", pd.Series("", areas.index)).fillna("")
    found = {}
    for area, note in zip(areas.itertuples(), notes, strict=True):
        own = groups.get(address(area), [])
        found[address(area)] = {
            "name": area.geo_name,
            "kind": f"{GEO_LABELS[area.geo_type]} {area.geo_id}",
            "answer": _headline(own),
            "groups": own,
            "notes": _cautions(area, note),
        }
    return found


def _worth_showing(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the groups that are covered, or near or over a threshold; and in any case each place's nearest."""
    ends = {name: interval(rows, name) for name in ("lep", "lep_prop", "ill_rate")}
    rows = rows.assign(
        **{f"{name}_{end}": own[i] for name, own in ends.items() for i, end in enumerate(("from", "to"))}
    )
    rule, covered = run.thresholds, rows["covered"] == 1
    reaches = (rows["lep_prop_to"] > rule.percent / 100) | (rows["jurisdiction"] & (rows["lep_to"] > rule.count))
    rows["near"] = ~covered & (reaches | (rows["closeness"] >= NEAR))
    place = [rows["geo_type"], rows["geo_id"]]
    nearest = rows.groupby(place).cumcount() == 0
    rows["more"] = (rows["near"].groupby(place).transform("sum") - _MOST_NEAR).clip(lower=0)
    shown = (
        covered
        | nearest
        | rows["statewide_only"]
        | (rows["near"] & (rows["near"].groupby(place).cumsum() <= _MOST_NEAR))
    )
    if run.allocation and run.allocation.converted is not None:
        rows = rows.merge(run.allocation.converted[["geo_type", "geo_id", "lmg", "sources", "linked"]], how="left")
    return rows[shown.to_numpy()].sort_values("covered", ascending=False, kind="stable")


def _periods(run: Run) -> tuple[str, str, bool]:
    years = "\N{EN DASH}".join(map(str, dict.fromkeys(run.info.get("table_years", []))))
    return f"of {years}" if years else "(years unknown)", data_source(run), run.is_allocated


def _group(row: Any, table_years: str, records: str, allocated: bool) -> dict[str, Any]:
    verdict = f"Covered ({row.reason})." if row.covered else "Not covered" + ", but close" * row.near + "."
    if row.statewide_only:
        verdict += " Its state is covered, so statewide materials are in this language."
    if pd.notna(chance := getattr(row, "p_covered", float("nan"))):
        in_words = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        verdict += f" The chance that it truly meets the rule is {in_words}."
    group = {"name": row.language, "covered": bool(row.covered), "near": bool(row.near), "more": int(row.more)}
    if pd.isna(row.lep):
        return group | {"verdict": verdict, "tests": [], "source": "The group has no respondent here."}
    if row.model == FROM_TABLES:
        where = "its PUMAs" if row.linked else "the whole state"
        source = f"From {row.sources} {table_years}. The conversion and illiteracy are those of {where}, in {records}."
    elif allocated and row.geo_type != "state":
        source = f"A share of its PUMAs' estimates, from {records}. That is rough for a place smaller than its PUMA."
    else:
        source = f"From {row.n:,.0f} adult respondent(s) here, in {records}."
    figures = [
        (f"{row.VACLEP:,.0f}", f"{row.lep_from:,.0f} to {row.lep_to:,.0f}", bool(row.FLAG10)),
        (_percent(row.LEPPCT), f"{row.lep_prop_from:.1%} to {min(row.lep_prop_to, 1):.1%}", bool(row.FLAG5)),
        (_percent(row.ILLRAT), f"{row.ill_rate_from:.1%} to {min(row.ill_rate_to, 1):.1%}", bool(row.FLAG_EDU)),
    ]
    if not row.ill_rate_from <= row.ILLRAT / 100 <= row.ill_rate_to and row.VACLEP < _FEW:
        source += " The counts are rounded to whole people first, which can put a share outside its likely range."
    if not row.jurisdiction:
        source += " The test of the count applies only to counties and towns."
    return group | {"verdict": verdict, "tests": figures, "source": source}


def _percent(value: float) -> str:
    return "unknown" if pd.isna(value) else f"{value:.2f}%"


def _headline(groups: list[dict[str, Any]]) -> str:
    if not groups:
        return "This run has no estimate for any group here."
    covered, near = ([group["name"] for group in groups if group[key]] for key in ("covered", "near"))
    said = (
        f"By this estimate it is covered for {', '.join(covered)}."
        if covered
        else "By this estimate it is not covered."
    )
    more = f", and {groups[0]['more']} more in estimates.csv" * bool(groups[0]["more"])
    return said + f" It is close for {', '.join(near)}{more}." * bool(near)


def _cautions(area: Any, note: str) -> list[str]:
    said = []
    if pd.notna(getattr(area, "cvap", None)):
        said.append(f"It has {area.cvap:,.0f} adult citizens ({area.cvap_source}).")
    if area.geo_type == "puma":
        said.append("A PUMA is an area of the survey, and not a jurisdiction to which the law applies.")
    return [*said, f"Caution: {note}."] if note else said
