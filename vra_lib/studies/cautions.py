"""What a reader of one group's estimates should be careful of, worked out from the run."""

import pandas as pd

from vra_lib.coverage.determinations import AREA
from vra_lib.data.geography.kinds import STATE
from vra_lib.estimation.calibrated import CALIBRATED
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.estimation.user_model import USER_SAMPLER
from vra_lib.localities.place_notes import PlaceNote
from vra_lib.models.registry import MODEL_CLASSES
from vra_lib.runs.run_folder import Run
from vra_lib.support.notices import Notice


def cautions(run: Run, rows: pd.DataFrame, models: pd.DataFrame) -> list[Notice]:
    """Return sentences about a group's ``rows`` of :func:`decisions`, and its rows of ``models.csv``."""
    sampled = rows[rows["n"].notna() & (rows["geo_type"] != STATE)]
    beyond_sampling = Notice(
        "non-sampling-error",
        "English ability and schooling are as people reported them. No interval here allows for wrong answers, for "
        "people whom the survey missed, or for change since its years.",
    )
    return [*_of_samples(sampled), *_of_models(models), *_of_places(run, sampled), beyond_sampling]


def _counted(code: str, what: str, applies: pd.Series) -> list[Notice]:
    """Say how many rows a caution ``applies`` to, if it applies to any."""
    if not applies.any():
        return []
    return [Notice(code, f"{what}: {applies.sum():,} of {len(applies):,}.")]


def _of_samples(sampled: pd.DataFrame) -> list[Notice]:
    notices = []
    if not sampled["lep_direct"].any():
        sentence = (
            "Nobody in this group's sample has limited English. The estimates of that rest on the prior, and the "
            "illiteracy rate, which the official method puts at 50%, means only that nothing is known."
        )
        notices.append(Notice("no-lep-respondent-anywhere", sentence))
    what = "Areas with five respondents or fewer, where the estimate mostly reflects other areas"
    notices += _counted("few-respondents", what, sampled["n"] <= 5)
    what = "Areas with no limited-English respondent, so that nobody there informs the illiteracy rate"
    return notices + _counted("no-lep-respondent", what, sampled["lep_direct"] == 0)


def _of_models(models: pd.DataFrame) -> list[Notice]:
    what = "Stages that give all areas one rate, with standard errors that ignore how areas differ"
    notices = _counted("pooled-stages", what, models["model"] == "pooled")
    is_bayesian = models["model"].isin([name for name, model in MODEL_CLASSES.items() if model.bayesian])
    gave_draws = models["sampler"] == USER_SAMPLER
    if gave_draws.any():
        sentence = "The errors of the rates are those of the model's own draws. Nothing here checks that it converged."
        notices.append(Notice("user-draws", sentence))
    if not (is_bayesian | gave_draws | (models["model"] == CALIBRATED)).all():
        sentence = (
            "Outside Bayesian models, standard errors come from replicate weights. They leave out the error of "
            "drawing an area toward the others, so the intervals of small areas are too narrow."
        )
        notices.append(Notice("replicate-errors", sentence))
    if is_bayesian.any():
        sentence = (
            "The Bayesian intervals take each respondent for an independent draw. People in one household are "
            "alike, so these intervals are somewhat too narrow. Another seed also moves the estimates slightly."
        )
        notices.append(Notice("bayesian-errors", sentence))
    return notices


def _of_places(run: Run, sampled: pd.DataFrame) -> list[Notice]:
    """Say what public microdata cannot show."""
    if run.allocation:
        places = sampled[AREA].merge(run.allocation.areas, how="left")
        is_small = PlaceNote.SMALLER_THAN_PUMA.holds(places) | PlaceNote.NO_PUMA.holds(places)
        from_tables = (sampled["model"] == FROM_TABLES).any()
        whose = "illiteracy rate is a wider area's" if from_tables else "rates are the whole PUMA's"
        sentence = (
            f"Places smaller than their PUMA, whose {whose}: {is_small.sum():,} of {len(is_small):,}. "
            "Public microdata show neither tribal areas nor most people who belong to several groups."
        )
        return [Notice("places-within-pumas", sentence)]
    if run.info["public"]:
        sentence = (
            "PUMAs are not the statute's jurisdictions, and public microdata show neither tribal areas nor most "
            "people who belong to several groups."
        )
        return [Notice("pumas-stand-in", sentence)]
    return []
