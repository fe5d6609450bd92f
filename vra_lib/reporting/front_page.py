"""``index.html``: the result, a search for one's own place, and the way to every report."""

import pandas as pd
from markupsafe import Markup

from vra_lib.data.geography import all_states
from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.data.groups import all_groups
from vra_lib.localities.counties import FROM_TABLES
from vra_lib.reporting import tables
from vra_lib.reporting.catalogue import GROUP_REPORT, NOTEBOOKS, Report
from vra_lib.reporting.display import COUNT, Columns, table_html
from vra_lib.reporting.pages import render
from vra_lib.reporting.places import sheet_areas
from vra_lib.runs.run_folder import Run
from vra_lib.studies.decisions import too_close
from vra_lib.studies.dossier.checks import VERDICTS


def front_page(run: Run, rows: pd.DataFrame) -> str:
    """Render the page from the ``rows`` of a run's decisions, and the reports that its folder holds now."""
    covered = rows[rows["jurisdiction"] & (rows["covered"] == 1)].sort_values(["geo_id", "language"])
    columns = {"geo_name": "Place", "language": "Group", "reason": "Why", **tables.tested(run)}
    done = {name: entry for name, entry in run.reports.items() if "error" not in entry}
    order = list(NOTEBOOKS)
    studies = sorted(
        (
            (
                order.index(entry["notebook"]),
                name,
                entry["title"],
                Report(entry["notebook"], entry["lmg"]).subject,
            )
            for name, entry in done.items()
            if entry["notebook"] != GROUP_REPORT
        ),
    )
    areas = sheet_areas(run)
    return render(
        "index.html",
        run,
        title="Section 203 estimates",
        root="",
        unit="PUMA" if (areas["geo_type"] == "puma").any() else "jurisdiction",
        jurisdictions=len(run.reported_areas),
        covered=covered,
        tabled=rows.loc[rows["model"] == FROM_TABLES, "language"].drop_duplicates().sort_values().tolist(),
        states=rows[(rows["geo_type"] == "state") & (rows["covered"] == 1)],
        covered_table=table_html(covered, columns, "Covered places", limit=1000, empty="No place meets the rule."),
        places=_searchable(areas, rows),
        studies=studies,
        groups_table=_groups_table(run, rows, done),
    )


def _searchable(areas: pd.DataFrame, rows: pd.DataFrame) -> list[list[object]]:
    """List every area with a line for each covered group, and for the nearest one that is not."""
    uncovered = rows[(rows["covered"] == 0) & ((rows["VACLEP"] > 0) | rows["statewide_only"])]
    nearest = uncovered[~uncovered.duplicated(["geo_type", "geo_id"]) | uncovered["statewide_only"]]
    lines: dict[tuple[str, str], list[tuple[int, str]]] = {}
    for row in pd.concat([rows[rows["covered"] == 1], nearest]).itertuples():
        lines.setdefault((row.geo_type, row.geo_id), []).append((row.covered, _describe(row)))
    postal = {code: state.postal for code, state in all_states().items()}
    return [
        [
            area.geo_name,
            GEO_LABELS[area.geo_type],
            area.geo_id,
            lines.get((area.geo_type, area.geo_id), []),
            postal.get(area.state, ""),
        ]
        for area in areas.itertuples()
    ]


def _describe(row: pd.Series) -> str:
    reason = f" ({row.reason})" if row.reason else ""
    if pd.isna(row.lep):
        return f"{row.language}{reason}. The group has no respondent here."
    share = "" if pd.isna(row.LEPPCT) else f", {row.LEPPCT:.2f}% of citizens"
    illiterate = "" if pd.isna(row.ILLRAT) else f"; {row.ILLRAT:.2f}% of them illiterate"
    chance = f" The chance that it truly is covered: {row.p_covered:.0%}." if hasattr(row, "p_covered") else ""
    caveat = f" Caution: {row.caveat}." if row.caveat else ""
    count = f"{row.VACLEP:,.0f} \N{PLUS-MINUS SIGN} {row.lep_margin:,.0f}"
    return f"{row.language}{reason}: {count} limited-English{share}{illiterate}.{chance}{caveat}"


def _groups_table(run: Run, rows: pd.DataFrame, done: dict[str, dict[str, str]]) -> Markup:
    """List every group with its verdict, and its places: covered, too close to call, and dependent on the model."""
    flags = pd.DataFrame(
        {"covered": rows["jurisdiction"] & (rows["covered"] == 1), "close": too_close(run, rows) != ""}
    )
    counts, verdicts, lines = flags.groupby(rows["lmg"]).sum(), run.verdicts, []
    for lmg in run.info["groups"]:
        page, found = Report(GROUP_REPORT, lmg).name, verdicts.get(lmg, {})
        lines.append(
            {
                "name": all_groups()[lmg].name,
                "page": f"reports/{page}.html" * (page in done),
                "verdict": VERDICTS.get(found.get("verdict", ""), "Checks failed to run" if found else "Not checked"),
                **counts.loc[lmg],
                "model_dependent": found.get("model_dependent"),
            }
        )
    groups = pd.DataFrame(lines).sort_values(["covered", "close", "name"], ascending=[False, False, True])
    columns: Columns = {
        "name": "Group",
        "verdict": "Verdict",
        "covered": ("Covered", COUNT),
        "close": ("Too close to call", COUNT),
        "model_dependent": ("Depend on the model", COUNT),
    }
    return table_html(groups, columns, "All groups", limit=len(groups), empty="", links={"name": "page"})
