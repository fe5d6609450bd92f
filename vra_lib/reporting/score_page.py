"""The folder that ``vra score`` writes: its tables, its record, and a page that says what they show."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vra_lib import DISTRIBUTION
from vra_lib.data.files import write_csv
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import FICTIONAL
from vra_lib.reporting.html_tables import Columns, table_html
from vra_lib.reporting.pages import render_without_run
from vra_lib.reporting.wording import TERMS_FOR_PEOPLE, plural
from vra_lib.studies.chance import joined
from vra_lib.studies.scoring import ALL_GROUPS, HELD_OUT, POPULATION, Scorecard
from vra_lib.support.output import write_json

RECORD = "score.json"
FILES = ("scores.csv", "samples.csv", "index.html")
#: How often an interval is meant to hold the truth.
_NOMINAL = 0.9
_MOST_ROWS_BY_GROUP = 1000


class _Score(NamedTuple):
    """How a score is shown: its ``label`` in a table, its name in a sentence, and what it is multiplied by."""

    label: str
    in_sentence: str
    factor: float = 1
    is_coverage: bool = False


_SCORES = {
    "squared_error": _Score("Squared error, LEP share", "the LEP share's squared error", 100**2),
    "illiteracy_squared_error": _Score("Squared error, illiteracy", "the illiteracy rate's squared error", 100**2),
    "coverage": _Score("Interval coverage, LEP count (%)", "the LEP count's intervals", 100, is_coverage=True),
    "illiteracy_coverage": _Score("Interval coverage, illiteracy (%)", "illiteracy's intervals", 100, is_coverage=True),
    "missed": _Score("Missed determinations", "missed determinations"),
    "extra": _Score("Extra determinations", "extra determinations"),
    "wrong": _Score("Wrong determinations", "wrong determinations"),
    "brier": _Score("Brier score", "the Brier score"),
}
_COLUMNS: Columns = {
    "label": "Score",
    "value": ("This model", ",.2f"),
    "of_baseline": ("The baseline", ",.2f"),
    "difference": ("Difference", "+,.2f"),
    "difference_se": ("Its error", ",.2f"),
    "verdict": "Clearly",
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
                clauses.append(f"{verdict} on {joined(found['in_words'])}")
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
        numbers["of_baseline"] = numbers["value"] - numbers["difference"]
        figures = f"{numbers['value']:,.1f} against {numbers['of_baseline']:,.1f}"
        if score.is_coverage:
            figures = f"{numbers['value']:.0f}% hold the truth, against {numbers['of_baseline']:.0f}%"
        in_words = f"{score.in_sentence} ({figures})"
        shown.append(row | numbers | {"label": score.label, "verdict": _verdict(row, score), "in_words": in_words})
    return pd.DataFrame(shown)


def _verdict(row: dict[str, Any], score: _Score) -> str:
    """Say whether a clear difference from the baseline is for the better. Coverage is judged by its shortfall."""
    value, of_baseline = row["value"], row["value"] - row["difference"]
    if score.is_coverage:
        value, of_baseline = max(_NOMINAL - value, 0), max(_NOMINAL - of_baseline, 0)
    if not row["clear"] or value == of_baseline:
        return ""
    return "better" if value < of_baseline else "worse"


def _page(scorecard: Scorecard) -> str:
    info, scores = scorecard.info, _as_shown(scorecard.scores)
    baseline = info["models"][0]["label"]
    names = {key: group.name for key, group in all_groups().items()}
    rivals = scores.assign(group=scores["lmg"].map(names))[scores["model"] != baseline]
    overall_tables = []
    for model, rows in rivals[rivals["lmg"] == ALL_GROUPS].groupby("model", sort=False):
        overall_tables.append(table_html(rows, _COLUMNS, f"{model}, beside {baseline}", limit=len(rows), empty=""))
    by_group, columns = rivals[rivals["lmg"] != ALL_GROUPS], {"group": "Group", "model": "Model", **_COLUMNS}
    return render_without_run(
        "score.html",
        title="How do these models compare?",
        fictional=info["fictional"],
        warnings=info["warnings"],
        standing=FICTIONAL if info["fictional"] else "These are scores of models on trial samples, not determinations.",
        preface=TERMS_FOR_PEOPLE,
        footer=f"Made with {DISTRIBUTION} {info['versions'][DISTRIBUTION]}.",
        info=info,
        baseline=baseline,
        design=_design_in_words(info),
        is_held_out=info["on"] == HELD_OUT,
        groups=[names[key] for key in info["groups"]],
        findings=findings(scorecard),
        overall_tables=overall_tables,
        by_group_table=table_html(by_group, columns, "Each group", limit=_MOST_ROWS_BY_GROUP, empty=""),
    )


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
