"""Headings and formats for the tables that several notebooks show."""

from collections.abc import Sequence

import pandas as pd

from vra_lib.data.geography.kinds import GEOGRAPHIES, geography_label
from vra_lib.data.tabulation import size_covariates
from vra_lib.data.tabulation.covariates import COVARIATES
from vra_lib.models.registry import MODEL_CLASSES
from vra_lib.reporting.html_tables import COUNT, Columns
from vra_lib.runs.run_folder import Run

STAGE_LABELS = {
    "cit": "Citizen",
    "lep": "Limited-English",
    "ill": "Illiterate",
    "cit:lep": "Citizen with limited-English",
    "cit:ill": "Citizen with illiterate",
    "lep:ill": "Limited-English with illiterate",
    "all": "All",
}
#: Each value of the column ``model``: the calibrated method's, a model class, or a rate that stands in for a fit.
MODEL_LABELS = {
    "calibrated": "Calibrated MLN-D",
    **{name: model_class.label for name, model_class in MODEL_CLASSES.items()},
    "pooled": "Pooled rate",
    "per-area": "Jeffreys rate",
}

PLACE: Columns = {"geo_name": "Place", "kind": "Kind"}
PLACE_AND_LANGUAGE: Columns = {**PLACE, "language": "Group"}
_TESTED: Columns = {
    "n": ("Sample", COUNT),
    "lep": ("LEP citizens", COUNT),
    "lep_margin": ("\N{PLUS-MINUS SIGN}", COUNT),
    "LEPPCT": ("% of citizens", ".2f"),
    "ILLRAT": ("% illiterate", ".2f"),
}
COMPARED: Columns = {
    "geo_name": "Place",
    "lmg": "Group",
    "VACLEP": ("LEP citizens", COUNT),
    "VACLEP_published": ("published", COUNT),
    "LEPPCT": ("% of citizens", ".1f"),
    "LEPPCT_published": ("published", ".1f"),
    "why": "Why",
}
DISCREPANCIES: Columns = {
    "areas": ("Areas", COUNT),
    "direct": ("Direct total", COUNT),
    "delta": ("Model less direct", COUNT),
    "relative": ("As % of direct", ".1%"),
    "standardized": ("In standard errors", ".2f"),
}
#: Kept only for copies of released notebooks.
MODELS: Columns = {
    "where": "Areas",
    "stage": "Stage",
    "model": "Model",
    "covariates": "Covariates",
    "rule": "Rule",
    "fallback": "Fallback",
}
PARAMETERS: Columns = {
    "where": "Areas",
    "stage": "Stage",
    "term": "Term",
    "estimate": ("Estimate", ",.3f"),
    "se": ("Standard error", ",.3f"),
}
GLOSSARY: Columns = {"name": "Covariate", "paper": "In the paper", "meaning": "Meaning"}


def tested(run: Run) -> Columns:
    """Return the columns that the statute tests, and those of the chance and the caution if the run has them."""
    columns = dict(_TESTED)
    if "p_covered" in run.estimates:
        columns["p_covered"] = ("Chance", ".0%")
    if run.is_allocated:
        columns["caveat"] = "Caution"
    return columns


def readable(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell out the codes in rows of ``models.csv`` or ``parameters.csv``, and say ``where`` each model was fitted."""
    # In these files, geo_type holds a geography: the kinds of area that share one model.
    areas = rows["geo_type"].map({geography: geography_label(geography) for geography in GEOGRAPHIES})
    region_suffix = (", " + rows["region"].str.title()).where(rows["region"] != "", "")
    spelt = with_stages(rows).assign(where=areas + region_suffix)
    if "model" in rows:
        spelt["model"] = rows["model"].replace(MODEL_LABELS)
        spelt["covariates"] = rows["covariates"].str.replace(" ", ", ")
    return spelt


def with_stages(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell out a table's ``stage``."""
    return rows.assign(stage=rows["stage"].replace(STAGE_LABELS))


def by_fit(rows: pd.DataFrame, classes: str) -> tuple[pd.DataFrame, Columns]:
    """Spread a table of ``Subject.compare`` out, with a column of relative discrepancies for each fit.

    Returns the wide table and its columns. ``classes`` is the heading of the first, which names the classes of area.
    """
    fits = list(rows["fit"].unique())
    relative = rows.set_index(["class", "areas", "direct", "fit"])["relative"]
    wide = relative.unstack("fit")[fits].reset_index()
    columns = {"class": classes, "areas": DISCREPANCIES["areas"], "direct": DISCREPANCIES["direct"]}
    for fit in fits:
        columns[fit] = (fit, ".1%")
    return wide, columns


def quantiles(form: str) -> Columns:
    """Return the columns of the quantiles in ``studies.precision``, each with the number format ``form``."""
    from vra_lib.studies.precision import LEVELS  # a run that executes no notebook does without the studies

    return {f"{level:.0%}": (f"{level:.0%} point", form) for level in LEVELS}


def covariate_glossary(names: list[str] | None = None, own: Sequence[str] = ()) -> pd.DataFrame:
    """Return the ``name``, the ``paper``'s name and the ``meaning`` of all covariates, or of those in ``names``.

    Classes of sample size, and the user's ``own`` area covariates, are listed only if ``names`` has them.
    """
    rows = []
    for name, (in_paper, meaning) in COVARIATES.items():
        if names is None or name in names:
            rows.append((name, in_paper, meaning))
    for name in dict.fromkeys(names or ()):
        if size_covariates.is_derived(name):
            rows.append((name, "", size_covariates.meaning(name)))
        elif name in own:
            rows.append((name, "", "From the run's file of area covariates"))
    return pd.DataFrame(rows, columns=["name", "paper", "meaning"])
