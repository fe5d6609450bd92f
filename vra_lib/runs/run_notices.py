"""What a run tells its user about its own results: its covariates, its fits, and what rests on the model alone."""

import pandas as pd

from vra_lib.data.tabulation import size_covariates
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.estimation.records import Estimates
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.estimation.user_model import USER_SAMPLER, UserModel
from vra_lib.runs.parameters import Parameters
from vra_lib.support.errors import listed
from vra_lib.support.notices import Notice


def covariate_notices(parameters: Parameters, method: str, models: pd.DataFrame) -> list[Notice]:
    """Name the user's covariates that no model has, and the rules that depart from the official method."""
    notices = []
    fitted = {size_covariates.source(name) for names in models["covariates"] for name in names.split()}
    idle = [name for name in parameters.area_covariates if name not in fitted]
    if unnamed := [name for name in idle if not parameters.naming(name, method)]:
        sentence = (
            f"No rule for the {method} method names these area covariates, so no model uses them: {listed(unnamed)}. "
            "Name them in a rule (--params), or try them in the study covariate-screening."
        )
        notices.append(Notice("covariates-not-named", sentence))
    if unused := [name for name in idle if name not in unnamed]:
        sentence = (
            f"A rule names these area covariates, but no model has them: {listed(unused)}. Either the rule matched "
            "no group, or models.csv says why they were dropped."
        )
        notices.append(Notice("covariates-not-fitted", sentence))
    if method == "official" and (rules := parameters.naming("log_group_share", method)):
        names = listed(dict.fromkeys(rule.name for rule in rules), separator="; ")
        sentence = (
            f"These rules name log_group_share: {names}. It is computed from the group's own sample in the area, which "
            "the paper rules out (sections 2.2 and 5.1), so a model that has it departs from the official method."
        )
        notices.append(Notice("group-share-in-official-method", sentence))
    return notices


def user_model_notices(model: UserModel, method: str, estimates: Estimates) -> list[Notice]:
    """Say whose model gave the rates, what its errors rest on, and what it had no part in."""
    sentence = (
        f"The rates come from the model {model.name} ({model.source}), and not from the {method} method's own. States "
        "keep their direct estimates, and the model rules in the parameters play no part."
    )
    notices = [Notice("user-model", sentence)]
    if (estimates.models["sampler"] != USER_SAMPLER).any():
        sentence = (
            f"The errors of {model.name}'s rates come from calling it under each replicate weight. They leave out its "
            "bias, so intervals are too narrow where it draws an area toward the others. Draws can allow for that."
        )
        notices.append(Notice("user-model-replicate-errors", sentence))
    if method == CALIBRATED:
        sentence = f"{model.name} gives no rates where a group has no respondent, so the run has no unsampled.csv."
        notices.append(Notice("user-model-no-unsampled", sentence))
    if from_tables := (estimates.areas["model"] == FROM_TABLES).sum():
        sentence = (
            f"In {from_tables:,} pair(s) of place and group, the limited-English count comes from published tables. "
            "No change of model can move it; the model gives only their illiteracy rates."
        )
        notices.append(Notice("user-model-beside-tables", sentence))
    return notices


def model_notices(models: pd.DataFrame) -> list[Notice]:
    """Count the rows of ``models.csv`` that failed, or took a fallback."""
    notices = []
    if failed := (models["converged"] == 0).sum():
        sentence = f"{failed} stage model(s) did not converge. Do not rely on their groups; models.csv names them."
        notices.append(Notice("not-converged", sentence))
    if simplified := (models["as_asked"] == 0).sum():
        sentence = (
            f"{simplified} of {len(models)} stage models are not those that the rules asked for, and took a fallback. "
            "models.csv says which, and why."
        )
        notices.append(Notice("not-as-asked", sentence))
    if detours := ((models["as_asked"] == 1) & (models["fallback"] != "")).sum():
        sentence = f"{detours} stage model(s) are as asked, but used a fallback sampler or variance. See models.csv."
        notices.append(Notice("fallback-sampler-or-variance", sentence))
    if unsettled := (models["replicates_unsettled"] > 0).sum():
        sentence = f"In {unsettled} stage model(s), some replicate refit found no finite maximum. See models.csv."
        notices.append(Notice("replicates-unsettled", sentence))
    return notices


def coverage_notices(decided: pd.DataFrame) -> list[Notice]:
    """Name the areas that qualify in their own right, though nobody in their sample has limited English."""
    unseen = decided[decided["qualifies"] & (decided["lep_direct"] == 0)]
    if unseen.empty:
        return []
    names = listed(unseen["geo_name"] + " for " + unseen["lmg"], 3, "; ")
    sentence = f"{len(unseen)} area(s) meet the rule on the model alone, with no limited-English respondent: {names}."
    return [Notice("covered-on-model-alone", sentence)]
