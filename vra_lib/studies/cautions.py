"""What a reader of one group's estimates should be careful of, worked out from the run."""

import pandas as pd

from vra_lib.coverage.determinations import AREA
from vra_lib.data.geography.kinds import STATE
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.localities.place_notes import PlaceNote
from vra_lib.runs.run_folder import Run


def cautions(run: Run, rows: pd.DataFrame, models: pd.DataFrame) -> list[str]:
    """Return sentences about a group's ``rows`` of :func:`decisions`, and its rows of ``models.csv``."""
    sampled = rows[rows["n"].notna() & (rows["geo_type"] != STATE)]
    counted = {
        "Areas with five respondents or fewer, where the estimate mostly reflects other areas": sampled["n"] <= 5,
        "Areas with no limited-English respondent, so that nobody there informs the illiteracy rate": (
            sampled["lep_direct"] == 0
        ),
        "Stages that give all areas one rate, with standard errors that ignore how areas differ": (
            models["model"] == "pooled"
        ),
    }
    sentences = [f"{what}: {flags.sum():,} of {len(flags):,}." for what, flags in counted.items() if flags.any()]
    if not sampled["lep_direct"].any():
        sentences.insert(
            0,
            "Nobody in this group's sample has limited English. The estimates of that rest on the prior, and the "
            "illiteracy rate, which the official method puts at 50%, means only that nothing is known.",
        )
    if not models["model"].isin(["mln-f-bayes", "calibrated"]).all():
        sentences.append(
            "Outside Bayesian models, standard errors come from replicate weights. They leave out the error of "
            "drawing an area toward the others, so the intervals of small areas are too narrow."
        )
    if (models["model"] == "mln-f-bayes").any():
        sentences.append(
            "The Bayesian intervals take each respondent for an independent draw. People in one household are "
            "alike, so these intervals are somewhat too narrow. Another seed also moves the estimates slightly."
        )
    if run.allocation:
        places = sampled[AREA].merge(run.allocation.areas, how="left")
        small = PlaceNote.SMALLER_THAN_PUMA.holds(places) | PlaceNote.NO_PUMA.holds(places)
        tabled = (sampled["model"] == FROM_TABLES).any()
        whose = "illiteracy rate is a wider area's" if tabled else "rates are the whole PUMA's"
        sentences.append(
            f"Places smaller than their PUMA, whose {whose}: {small.sum():,} of {len(small):,}. "
            "Public microdata show neither tribal areas nor most people who belong to several groups."
        )
    elif run.info["public"]:
        sentences.append(
            "PUMAs are not the statute's jurisdictions, and public microdata show neither tribal areas nor most "
            "people who belong to several groups."
        )
    sentences.append(
        "English ability and schooling are as people reported them. No interval here allows for wrong answers, for "
        "people whom the survey missed, or for change since its years."
    )
    return sentences
