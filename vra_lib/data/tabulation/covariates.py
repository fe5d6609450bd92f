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

    A covariate is a mean over adults: the trait's weighted sum, over the weight of those it applies to.
    Where a mean is undefined, as are the years of the foreign-born in a town that has none, the area takes
    the mean over its state's areas of its kind, or else over all areas of its kind.
    """
    means = {}
    for name, trait_sums in sums.items():
        numerator, denominator = trait_sums.T
        if name == "householder":
            # The covariate is adults per householder: the inverse of the share of adults who are householders.
            numerator, denominator = denominator, numerator
        if denominator.any():
            means[name] = _ratio_with_pooling(areas, numerator, denominator)
    if "entry_year" in means:
        means["years_in_us"] = latest_entry_year - means["entry_year"]
    if "householder" in means:
        means["adults_per_household"] = means["householder"]
    means["west"] = (areas["region"] == "west").astype(float)
    return pd.DataFrame({name: means[name] for name in COVARIATES if name in means})


def _ratio_with_pooling(areas: pd.DataFrame, numerator: Floats, denominator: Floats) -> pd.Series:
    """Return each area's ratio. Where the denominator is 0, take that of the narrowest pool of areas that has one."""

    def ratio_of(sums: pd.DataFrame) -> pd.Series:
        return sums["numerator"] / sums["denominator"].where(sums["denominator"] > 0)

    area_sums = pd.DataFrame({"numerator": numerator, "denominator": denominator}, index=areas.index)
    ratio = ratio_of(area_sums)
    same_kind_and_state = [areas["geo_type"], areas["state"]]
    same_kind = [areas["geo_type"]]
    for pool in (same_kind_and_state, same_kind):
        if ratio.hasnans:
            ratio = ratio.fillna(ratio_of(area_sums.groupby(pool).transform("sum")))
    return ratio.fillna(numerator.sum() / denominator.sum())


def filled_in(values: pd.DataFrame, states: pd.Series) -> pd.DataFrame:
    """Give an area without a value the plain mean over its state's areas that have one, or else over all that do."""
    state_means = values.groupby(states.loc[values.index]).transform("mean")
    return values.fillna(state_means).fillna(values.mean())


def state_rates(states: pd.Series, counts: Floats) -> dict[str, Floats]:
    """Return C1, C2 and their illiteracy analogue: the logits of the group's rates in the rest of each area's state.

    ``counts`` (5, areas) holds the sample size, then the four weighted totals.
    """
    in_state = pd.DataFrame(counts.T).groupby(states.to_numpy()).transform("sum").to_numpy().T
    in_nation = counts.sum(axis=1, keepdims=True)
    rates = _smoothed_rates(in_state - counts, in_nation - counts)
    return dict(zip(STATE_RATES, logit(rates), strict=True))


def other_aian_rates(counts: Floats, all_aian: Floats, all_aian_nationwide: Floats) -> dict[str, Floats]:
    """Return C11 to C13: the rates of each tribal area's AIAN people who are outside the group.

    ``counts`` and ``all_aian`` are (5, areas), as in :func:`state_rates`; the nationwide total is (5,).
    """
    rates = _smoothed_rates(all_aian - counts, all_aian_nationwide[:, None] - counts)
    return dict(zip(OTHER_AIAN_RATES, rates, strict=True))


def _smoothed_rates(others_nearby: Floats, others_nationwide: Floats) -> Floats:
    """Return the three rates (3, areas) of some people near each area, drawn toward those of their like nationwide.

    Both arguments are counts (5, areas) that leave out the area's own domain. With y successes in m trials nearby,
    and the national rate p, the rate is (y + k p) / (m + k), which is never 0 or 1. The prior's k = 0.5 / min(p, 1 - p)
    trials hold half a respondent with the rarer outcome: the Jeffreys prior when p is one half.
    """
    national_trials, national_successes = _trials_and_successes(others_nationwide)
    national_rate = (national_successes + 0.5) / (national_trials + 1)
    prior_trials = 0.5 / np.minimum(national_rate, 1 - national_rate)
    trials, successes = _trials_and_successes(others_nearby)
    return (successes + prior_trials * national_rate) / (trials + prior_trials)


def _trials_and_successes(counts: Floats) -> tuple[Floats, Floats]:
    """Scale the weighted totals in ``counts`` (5, areas) so that the adults come to the sample size.

    Returns two arrays (3, areas). Each stage's successes are the next stage's trials.
    """
    sample_size, totals = counts[0], counts[1:]
    # Differences of sums can stray just outside their nested range.
    totals = np.minimum.accumulate(np.maximum(totals, 0))
    adults = totals[0]
    respondents_per_adult = np.divide(sample_size, adults, out=np.zeros(len(sample_size)), where=adults > 0)
    scaled = totals * respondents_per_adult
    return scaled[:-1], scaled[1:]
