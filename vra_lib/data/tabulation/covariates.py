"""The covariates of Slud et al., sections 2.2 and 3.6.2."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logit

from vra_lib.support.arrays import Floats

#: Each covariate's name here, with its name in the paper and its meaning.
COVARIATES = {
    "state_cit_logit": ("STC.T", "Citizenship rate of the group in the rest of the state (logit)"),
    "state_lep_logit": ("STL.T", "Limited-English rate of the group in the rest of the state (logit)"),
    "state_ill_logit": ("STI.T", "Illiteracy rate of the group in the rest of the state (logit)"),
    "white_non_hispanic": ("WHNHSP", "Share of adults who are White alone and not Hispanic"),
    "no_college": ("EDU2", "Share of adults with no college education"),
    "adults_per_household": ("NUMPER", "Adults per occupied housing unit"),
    "aian_age": ("AGE", "Mean age of American Indian and Alaska Native adults"),
    "poverty": ("POV", "Share of adults in poverty"),
    "other_language": ("OTHLANG", "Share of adults who speak another language at home"),
    "foreign_born": ("FRNBORN", "Share of adults who are foreign-born"),
    "years_in_us": ("AvgYrs", "Mean years in the country of foreign-born adults"),
    "age_45_64": ("AGEGP2", "Share of adults aged 45 to 64"),
    "age_65_up": ("AGEGP3", "Share of adults aged 65 or over"),
    "west": ("Reg4", "1 in the West region"),
    "log_group_share": ("", "The group's share of the area's adults, or of a tribal area's AIAN adults (log)"),
    "other_aian_cit_rate": ("CITrat", "Citizenship rate of the tribal area's other AIAN adults"),
    "other_aian_lep_rate": ("LEPrat", "Limited-English rate of the tribal area's other AIAN citizens"),
    "other_aian_ill_rate": (
        "ILLrat",
        "Illiteracy rate of the tribal area's other limited-English AIAN citizens",
    ),
}
STATE_RATES = ("state_cit_logit", "state_lep_logit", "state_ill_logit")
OTHER_AIAN_RATES = ("other_aian_cit_rate", "other_aian_lep_rate", "other_aian_ill_rate")


def area_covariates(areas: pd.DataFrame, sums: Mapping[str, Floats], latest_entry_year: float) -> pd.DataFrame:
    """Turn each trait's sums (areas, 2) into the covariates that do not depend on the group.

    Where a mean is undefined, as are the years of the foreign-born in a town that has none, the area takes
    the mean over its state's areas of its kind, or else over all areas of its kind.
    """
    means = {}
    for name, trait in sums.items():
        if name == "householder":
            trait = trait[:, ::-1]
        if not trait[:, 1].any():
            continue
        own = pd.DataFrame(trait, index=areas.index)
        mean = own[0] / own[1].where(own[1] > 0)
        for by in _wider_pools(areas) if mean.hasnans else ():
            pool = own.groupby(by).transform("sum")
            mean = mean.fillna(pool[0] / pool[1].where(pool[1] > 0))
        means[name] = mean.fillna(trait[:, 0].sum() / trait[:, 1].sum())
    if "entry_year" in means:
        means["years_in_us"] = latest_entry_year - means["entry_year"]
    if "householder" in means:
        means["adults_per_household"] = means["householder"]
    means["west"] = (areas["region"] == "west").astype(float)
    return pd.DataFrame({name: means[name] for name in COVARIATES if name in means})


def _wider_pools(areas: pd.DataFrame) -> list[list[pd.Series]]:
    return [[areas["geo_type"], areas["state"]], [areas["geo_type"]]]


def filled_in(values: pd.DataFrame, states: pd.Series) -> pd.DataFrame:
    """Give an area without a value the plain mean over its state's areas that have one, or else over all that do."""
    return values.fillna(values.groupby(states.loc[values.index]).transform("mean")).fillna(values.mean())


def state_rates(states: pd.Series, counts: Floats) -> dict[str, Floats]:
    """Return C1, C2 and their illiteracy analogue: the group's rates in the rest of each area's state.

    ``counts`` (5, areas) holds the sample size, then the four weighted totals.
    """
    in_state = pd.DataFrame(counts.T).groupby(states.to_numpy()).transform("sum").to_numpy().T
    rates = _smoothed_rates(in_state - counts, counts.sum(axis=1, keepdims=True) - counts)
    return dict(zip(STATE_RATES, logit(rates), strict=True))


def other_aian_rates(counts: Floats, all_aian: Floats, all_aian_nationwide: Floats) -> dict[str, Floats]:
    """Return C11 to C13: the rates of each tribal area's AIAN people who are outside the group.

    ``counts`` and ``all_aian`` are (5, areas), as in :func:`state_rates`; the nationwide total is (5,).
    """
    rates = _smoothed_rates(all_aian - counts, all_aian_nationwide[:, None] - counts)
    return dict(zip(OTHER_AIAN_RATES, rates, strict=True))


def _smoothed_rates(complement: Floats, national_complement: Floats) -> Floats:
    """Return a complement's three rates, drawn toward the national complement's so that none is 0 or 1.

    The prior is worth half a respondent with the rarer outcome: the Jeffreys prior when the national rate is
    one half. An empty complement gets the national complement's rate.
    """
    trials, successes = _scaled(national_complement)
    national = (successes + 0.5) / (trials + 1)
    prior_trials = 0.5 / np.minimum(national, 1 - national)
    trials, successes = _scaled(complement)
    return (successes + prior_trials * national) / (trials + prior_trials)


def _scaled(counts: Floats) -> tuple[Floats, Floats]:
    # Differences of sums can stray just outside their nested range.
    sample_size, totals = counts[0], np.minimum.accumulate(np.maximum(counts[1:], 0))
    scaled = totals * np.divide(sample_size, totals[0], out=np.zeros(len(sample_size)), where=totals[0] > 0)
    return scaled[:-1], scaled[1:]
