"""``changes.html``: the memo on how one run differs from another."""

import pandas as pd

from vra_lib.data.geography.kinds import GEO_LABELS
from vra_lib.data.groups import all_groups
from vra_lib.reporting.html_tables import COUNT, Columns, table_html
from vra_lib.reporting.pages import render
from vra_lib.reporting.wording import data_source, method_name, plural
from vra_lib.runs.changes import CAUSES, Changes
from vra_lib.runs.run_folder import Run
from vra_lib.support.errors import listed

#: How many of the largest movers the memo lists, for each quantity.
_MOVERS = 15
_MOST_FLIPS = 1000
_PLACE: Columns = {"geo_name": "Place", "kind": "Kind", "language": "Group"}
_LEP: Columns = {"lep": ("LEP citizens", COUNT), "lep_other": ("in the other", COUNT)}
_PERCENT: Columns = {"LEPPCT": ("% of citizens", ".2f"), "LEPPCT_other": ("in the other", ".2f")}
_ILLITERACY: Columns = {"ILLRAT": ("% illiterate", ".2f"), "ILLRAT_other": ("in the other", ".2f")}


def memo_page(run: Run, other: Run, changes: Changes) -> str:
    """Render the memo, which is kept in ``run``'s folder."""
    rows = changes.table.assign(
        kind=changes.table["geo_type"].map(GEO_LABELS),
        language=changes.table["lmg"].map({key: group.name for key, group in all_groups().items()}),
        answer=changes.table["covered"].map({1: "Gained", 0: "Lost"}),
    )
    flips = rows[rows["flipped"] == 1]
    settings = pd.DataFrame(changes.settings, columns=["name", "value", "other_value"])
    setting_columns = {"name": "Setting", "value": "This run", "other_value": "The other"}
    flip_columns = {**_PLACE, "answer": "Coverage", "why": "Decided by", **_LEP, **_PERCENT, **_ILLITERACY}
    headline, *other_findings = findings(changes)
    return render(
        "changes.html",
        run,
        title="What changed between two runs?",
        root="",
        warnings=warnings_of(run, other),
        this_run=_described(run),
        other_run=_described(other),
        headline=headline,
        findings=other_findings,
        settings_table=table_html(settings, setting_columns, "What differs", limit=len(settings), empty="Nothing."),
        flips_table=table_html(flips, flip_columns, "Determinations that flipped", limit=_MOST_FLIPS, empty="None."),
        lep_table=_movers(rows, "lep_shift", _LEP, "Limited-English counts"),
        illiteracy_table=_movers(rows, "ill_rate_shift", _ILLITERACY, "Illiteracy rates"),
    )


def findings(changes: Changes) -> list[str]:
    """Return the memo's conclusions, the number of flipped determinations first."""
    rows = changes.table
    flips = rows[rows["flipped"] == 1]
    pairs = plural(changes.compared, "pair")
    if len(flips):
        gained = int(flips["covered"].sum())
        stages = flips["stage"].str.split().explode().value_counts()
        sentences = [
            f"Of {pairs} of place and group, {len(flips):,} flipped: this run covers {gained:,} that the other does "
            f"not, and the other covers {len(flips) - gained:,} that this does not.",
            f"What decided them: {'; '.join(f'{CAUSES[stage]} in {count:,}' for stage, count in stages.items())}.",
        ]
    else:
        sentences = [f"Of {pairs} of place and group, none flipped."]
    if rows.empty:
        sentences.append("No estimate moved.")
    elif not changes.settings:
        sentences.append("The estimates differ though the recorded settings do not, so the code or what it read did.")
    return sentences + _largest_move(rows) + _limits(changes)


def warnings_of(run: Run, other: Run) -> list[str]:
    """Return both runs' warnings, since either makes the comparison doubtful."""
    of_other = [warning for warning in other.info["warnings"] if warning not in run.info["warnings"]]
    return [*run.info["warnings"], *(f"In the other run: {warning}" for warning in of_other)]


def _largest_move(rows: pd.DataFrame) -> list[str]:
    sizes = rows["lep_shift"].abs()
    if not (sizes > 0).any():
        return []
    row = rows.loc[sizes.idxmax()]
    return [
        f"The limited-English count moved by over one standard error in {plural((sizes > 1).sum(), 'pair')}. It moved "
        f"furthest in {row['geo_name']}, for {all_groups()[row['lmg']].name}: {row['lep']:,.0f} here and "
        f"{row['lep_other']:,.0f} in the other run, which is {sizes.max():.1f} standard errors."
    ]


def _limits(changes: Changes) -> list[str]:
    """Say what no model could have changed, and what was not compared."""
    sentences = []
    if changes.from_tables:
        sentences.append(
            f"In {plural(changes.from_tables, 'pair')}, both runs take the limited-English count from published "
            "tables. No change of model can move that count. A model gives only the illiteracy rate there."
        )
    if changes.lone_groups:
        sentences.append(f"Only one run has these groups, so they are not compared: {listed(changes.lone_groups)}.")
    if changes.lone_places:
        names = listed(changes.lone_places, 3, "; ")
        sentences.append(f"Only one run has these places, so they are not compared: {names}.")
    return sentences


def _movers(rows: pd.DataFrame, shift: str, columns: Columns, caption: str) -> str:
    """Tabulate the rows that have the largest ``shift``, in either direction."""
    sizes = rows[shift].abs().astype(float)
    largest = rows.loc[sizes[sizes > 0].nlargest(_MOVERS).index]
    columns = {**_PLACE, shift: ("Shift", "+.1f"), **columns}
    return table_html(largest, columns, caption, limit=_MOVERS, empty="None moved.")


def _described(run: Run) -> str:
    return f"in the folder '{run.folder.name}'. It is from {data_source(run)}, by {method_name(run)}."
