"""``index.html``: the result, a search for one's own place, and the way to every report."""

from typing import Any

import pandas as pd
from markupsafe import Markup

from vra_lib.coverage.determinations import AREA
from vra_lib.data.geography import all_states
from vra_lib.data.geography.kinds import GEO_LABELS, PUMA, STATE
from vra_lib.data.groups import all_groups
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.reporting import tables
from vra_lib.reporting.catalogue import GROUP_REPORT, NOTEBOOKS, Report
from vra_lib.reporting.html_tables import COUNT, table_html
from vra_lib.reporting.pages import render
from vra_lib.reporting.sheets import TOWNS_DECIDE, sheet_areas
from vra_lib.reporting.verdicts import answer_label, verdict_label
from vra_lib.reporting.wording import method_name
from vra_lib.runs.run_folder import MEMO, Run

Reports = dict[str, dict[str, str]]


def front_page(run: Run, rows: pd.DataFrame) -> str:
    """Render the page from the ``rows`` of a run's decisions, and the reports that its folder holds now."""
    covered = rows[rows["jurisdiction"] & (rows["covered"] == 1)].sort_values(["geo_id", "language"])
    columns = {"geo_name": "Place", "language": "Group", "reason": "Why", **tables.tested(run)}
    executed = {name: entry for name, entry in run.reports.items() if "error" not in entry}
    areas = sheet_areas(run)
    return render(
        "index.html",
        run,
        title="Section 203 estimates",
        root="",
        method=method_name(run),
        unit=GEO_LABELS[PUMA] if (areas["geo_type"] == PUMA).any() else "jurisdiction",
        jurisdictions=len(run.reported_areas),
        counties_of_towns=int((~areas["is_decided"]).sum()),
        covered=covered,
        tabled=sorted(set(rows.loc[rows["model"] == FROM_TABLES, "language"])),
        states=rows[(rows["geo_type"] == STATE) & (rows["covered"] == 1)],
        covered_table=table_html(covered, columns, "Covered places", limit=1000, empty="No place meets the rule."),
        places=_searchable(areas, rows),
        has_memo=(run.folder / MEMO).exists(),
        studies=_studies(executed),
        groups_table=_groups_table(run, rows, executed),
    )


def _studies(executed: Reports) -> list[tuple[str, str, str]]:
    """Return the file's stem, question and subject of each report but the dossiers.

    They are in the catalogue's order, and a user's own come last.
    """
    position = {notebook: number for number, notebook in enumerate(NOTEBOOKS)}
    studies = []
    for name in sorted(executed, key=lambda name: (position.get(executed[name]["notebook"], len(position)), name)):
        entry = executed[name]
        if entry["notebook"] != GROUP_REPORT:
            studies.append((name, entry["title"], Report.listed_as(entry).subject))
    return studies


def _searchable(areas: pd.DataFrame, rows: pd.DataFrame) -> list[list[object]]:
    """List every area as ``search.js`` takes it, with a line for each covered group, and for the nearest other."""
    uncovered = rows[(rows["covered"] == 0) & ((rows["VACLEP"] > 0) | rows["statewide_only"])]
    nearest = uncovered[~uncovered.duplicated(AREA) | uncovered["statewide_only"]]
    lines_of: dict[tuple[str, str], list[tuple[int, str]]] = {}
    for row in pd.concat([rows[rows["covered"] == 1], nearest]).itertuples():
        lines_of.setdefault((row.geo_type, row.geo_id), []).append((row.covered, _describe(row)))

    postal_codes = {code: state.postal for code, state in all_states().items()}
    places = []
    for area in areas.itertuples():
        lines = lines_of.get((area.geo_type, area.geo_id), [])
        if not area.is_decided:
            lines = [(0, TOWNS_DECIDE)]
        elif not lines:
            lines = [(0, "Not covered: no group has an estimated limited-English citizen here.")]
        places.append([area.geo_name, GEO_LABELS[area.geo_type], area.geo_id, lines, postal_codes.get(area.state, "")])
    return places


def _describe(row: Any) -> str:
    """Answer for one group in one place, in a line."""
    line = f"{'Covered' if row.covered else 'Not covered'} for {row.language}"
    if row.reason:
        line += f" ({row.reason})"
    if pd.isna(row.lep):
        return f"{line}. The group has no respondent here."
    line += f": {row.VACLEP:,.0f} \N{PLUS-MINUS SIGN} {row.lep_margin:,.0f} limited-English"
    if pd.notna(row.LEPPCT):
        line += f", {row.LEPPCT:.2f}% of citizens"
    if pd.notna(row.ILLRAT):
        line += f"; {row.ILLRAT:.2f}% of them illiterate"
    line += "."
    if hasattr(row, "p_covered"):
        line += f" The chance that it truly is covered: {row.p_covered:.0%}."
    if row.caveat:
        line += f" Caution: {row.caveat}."
    return line


def _groups_table(run: Run, rows: pd.DataFrame, executed: Reports) -> Markup:
    """List every group with its verdict, and its places: covered, too close to call, and changed by a variant."""
    covered = (rows["jurisdiction"] & (rows["covered"] == 1)).groupby(rows["lmg"]).sum()
    close = rows.groupby("lmg")["close"].sum()
    verdicts, lines = run.verdicts, []
    for lmg in run.info["groups"]:
        dossier = Report(GROUP_REPORT, lmg).name
        lines.append(
            {
                "name": all_groups()[lmg].name,
                "page": f"reports/{dossier}.html" if dossier in executed else "",
                "verdict": verdict_label(run, lmg),
                "sample": answer_label(run, lmg, "sample"),
                "fit": answer_label(run, lmg, "fit"),
                "covered": covered[lmg],
                "close": close[lmg],
                "model_dependent": verdicts.get(lmg, {}).get("model_dependent"),
                "table_dependent": verdicts.get(lmg, {}).get("table_dependent"),
            }
        )
    groups = pd.DataFrame(lines).sort_values(["covered", "close", "name"], ascending=[False, False, True])
    columns: dict[str, str | tuple[str, str]] = {
        "name": "Group",
        "verdict": "Verdict",
        "sample": "Enough sample?",
        "fit": "Does the model fit?",
        "covered": ("Covered", COUNT),
        "close": ("Too close to call", COUNT),
        "model_dependent": ("Depend on the model", COUNT),
    }
    if (rows["model"] == FROM_TABLES).any():
        columns["table_dependent"] = ("Depend on the tables", COUNT)
    return table_html(groups, columns, "All groups", limit=len(groups), empty="", links={"name": "page"})
