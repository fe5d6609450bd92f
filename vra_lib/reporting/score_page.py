"""The folder that ``vra score`` writes: its tables, its record, and a page that says what they show."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup

from vra_lib import DISTRIBUTION
from vra_lib.data.files import write_csv
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import FICTIONAL
from vra_lib.reporting.html_tables import Columns, table_html
from vra_lib.reporting.pages import render_without_run
from vra_lib.reporting.wording import TERMS, plural
from vra_lib.studies.scoring import ALL_GROUPS, HELD_OUT, POPULATION, Scorecard
from vra_lib.support.output import write_json

RECORD = "score.json"
FILES = ("scores.csv", "samples.csv", "index.html")
#: How often an interval is meant to hold the truth.
_NOMINAL = 0.9
_MOST_ROWS_BY_GROUP = 1000


class _Score(NamedTuple):
    """How a score is shown: its ``label``, what it is multiplied by, and its number of ``decimals``."""

    label: str
    factor: float
    decimals: int
    is_coverage: bool = False


_SCORES = {
    "squared_error": _Score("Squared error of the LEP share", 100**2, 2),
    "illiteracy_squared_error": _Score("Squared error of the illiteracy rate", 100**2, 2),
    "coverage": _Score("Intervals that hold the LEP count (%)", 100, 1, is_coverage=True),
    "illiteracy_coverage": _Score("Intervals that hold the illiteracy rate (%)", 100, 1, is_coverage=True),
    "missed": _Score("Missed determinations", 1, 1),
    "extra": _Score("Extra determinations", 1, 1),
    "wrong": _Score("Wrong determinations", 1, 1),
    "brier": _Score("Brier score", 1, 1),
}


def write(scorecard: Scorecard, folder: Path) -> None:
    """Store a scorecard in an empty folder."""
    write_csv(scorecard.scores, folder / "scores.csv")
    write_csv(scorecard.samples, folder / "samples.csv")
    write_json(scorecard.info, folder / RECORD)
    (folder / "index.html").write_text(_page(scorecard), encoding="utf-8")


def findings(scorecard: Scorecard) -> list[str]:
    """Say, for each model but the baseline, on which scores it is clearly better or worse, over all the groups."""
    rows = _as_shown(scorecard.scores[scorecard.scores["lmg"] == ALL_GROUPS])
    baseline = rows["baseline"].iloc[0]
    sentences = []
    for model, of_model in rows[rows["model"] != baseline].groupby("model", sort=False):
        clauses = []
        for verdict in ("better", "worse"):
            found = of_model[of_model["verdict"] == verdict]
            if len(found):
                clauses.append(f"{verdict} on {'; '.join(found['in_words'])}")
        if clauses:
            sentences.append(f"Beside {baseline}, {model} is clearly {'. It is clearly '.join(clauses)}.")
        else:
            sentences.append(f"No score of {model} is clearly better or worse than that of {baseline}.")
    return sentences


def _as_shown(scores: pd.DataFrame) -> pd.DataFrame:
    """Return scores in the page's units, with each one's ``label``, its ``verdict``, and a phrase that quotes it."""
    shown = []
    for row in scores.to_dict("records"):
        score = _SCORES[row["score"]]
        numbers = {name: row[name] * score.factor for name in ("value", "se", "difference", "difference_se")}
        value, of_baseline = numbers["value"], numbers["value"] - numbers["difference"]
        name = score.label if row["score"] == "brier" else score.label[0].lower() + score.label[1:]
        in_words = f"{name}, {value:,.{score.decimals}f} against {of_baseline:,.{score.decimals}f}"
        shown.append(row | numbers | {"label": score.label, "verdict": _verdict(row, score), "in_words": in_words})
    return pd.DataFrame(shown)


def _verdict(row: dict[str, Any], score: _Score) -> str:
    """Say whether a clear difference from the baseline is for the better. Coverage is better when it is nearer 90%."""
    if not row["clear"]:
        return ""
    value, of_baseline = row["value"], row["value"] - row["difference"]
    if score.is_coverage:
        value, of_baseline = abs(value - _NOMINAL), abs(of_baseline - _NOMINAL)
    return "better" if value < of_baseline else "worse"


def _page(scorecard: Scorecard) -> str:
    info, scores = scorecard.info, _as_shown(scorecard.scores)
    is_overall = scores["lmg"] == ALL_GROUPS
    names = {key: group.name for key, group in all_groups().items()}
    by_group = scores[~is_overall].assign(group=scores["lmg"].map(names))
    baseline = info["models"][0]["label"]
    return render_without_run(
        "score.html",
        title="How do these models compare?",
        fictional=info["fictional"],
        warnings=info["warnings"],
        standing=FICTIONAL if info["fictional"] else "These are scores of models on trial samples, not determinations.",
        preface=TERMS.partition(". ")[2],  # the page has no margins of error to explain
        footer=f"Made with {DISTRIBUTION} {info['versions'][DISTRIBUTION]}.",
        info=info,
        baseline=baseline,
        design=_design_in_words(info),
        is_held_out=info["on"] == HELD_OUT,
        groups=[names[key] for key in info["groups"]],
        findings=findings(scorecard),
        overall_table=_table(scores[is_overall], {}, "All the groups together", baseline),
        by_group_table=_table(by_group, {"group": "Group"}, "Each group", baseline),
    )


def _table(rows: pd.DataFrame, first_columns: Columns, caption: str, baseline: str) -> Markup:
    """Tabulate scores with the models side by side under each. The baseline has no difference from itself."""
    position = {name: number for number, name in enumerate(_SCORES)}
    rows = rows.assign(position=rows["score"].map(position)).sort_values(["lmg", "position"], kind="stable")
    differences = rows[["difference", "difference_se"]].mask(rows["model"] == baseline)
    columns: Columns = {
        **first_columns,
        "label": "Score",
        "model": "Model",
        "value": ("Mean", ",.2f"),
        "se": ("Its error", ",.2f"),
        "difference": ("Less the baseline", "+,.2f"),
        "difference_se": ("Its error", ",.2f"),
        "verdict": "Clearly",
    }
    return table_html(rows.assign(**differences), columns, caption, limit=_MOST_ROWS_BY_GROUP, empty="None.")


def _design_in_words(info: dict[str, Any]) -> str:
    """Say where the samples came from, and what stands for the truth."""
    samples, share = plural(len(info["seeds"]), "sample"), f"{100 * info['fraction']:g}%"
    if info["on"] == POPULATION:
        return (
            f"The {info['records']:,} person records are taken for a whole population, and their counts for the truth. "
            f"Each of {samples} draws {share} of the households, with chances inverse to their real weights."
        )
    if info["on"] == HELD_OUT:
        return (
            f"Each of {samples} draws {share} of the households in {info['records']:,} person records, with their real "
            "weights. The direct estimates from the other households stand for the truth."
        )
    return f"Each of {samples} is of a new synthetic nation, {share} of the real one's size, whose truth is known."
