"""Where each group of the synthetic nation lives, and its rates there.

A ``group`` is a row of :func:`~vra_lib.data.synthetic.settings.group_settings`, and ``pieces`` are the smallest parts
of the map. The coefficients are invented, to give patterns of a realistic order.
"""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr

from vra_lib.data.geography import all_states
from vra_lib.data.geography.kinds import AIA, ANRC
from vra_lib.data.synthetic.households import ADULTS, HOUSEHOLD_SIZES
from vra_lib.data.synthetic.settings import Scale, northern_state
from vra_lib.support.arrays import Floats, Ints

#: The most adults of one group for each other adult, in a small place outside its tribal areas.
_MOST_CONCENTRATED = {"hispanic": 3.5, "asian": 0.8, "aian": 0.6}
#: The least share of a group that lives outside its own tribal areas.
_LEAST_ELSEWHERE = 0.2
#: The range in which a group's strength of clustering is sought.
_WEAKEST_CLUSTERING, _STRONGEST_CLUSTERING = 0.2, 4.0
#: How many times the people who overflow full places are shared out again.
_SHARING_ROUNDS = 12


def settle(group: pd.Series, pieces: pd.DataFrame, scale: Scale, rng: np.random.Generator) -> Floats:
    """Return a group's expected adults in each piece.

    A tribe first fills its own tribal areas. Everyone else is shared out in proportion to room * exp(clustering *
    pull), up to a ceiling in each piece. The clustering is solved for, so that a sample is expected to find the group
    in as many jurisdictions as its settings say.
    """
    at_home = np.where(pieces["tribe"] == group.Index, pieces["tribe_adults"], 0.0)
    elsewhere = max(group.adults * scale.fraction - at_home.sum(), _LEAST_ELSEWHERE * group.adults * scale.fraction)

    jurisdiction_of, jurisdictions = pd.factorize(pieces["geo_id"])
    state_appeal = _statewide_normals(pieces, rng)
    local_appeal = rng.normal(size=len(jurisdictions))[jurisdiction_of]
    pull = _pull_of_traits(group, pieces) + 0.5 * state_appeal + 0.65 * local_appeal
    room = _room_for(group, pieces)
    residents = (pieces["others"] + pieces["tribe_adults"]).to_numpy()
    ceiling = _MOST_CONCENTRATED[group.family] * residents / np.sqrt(1 + residents / 100_000)

    def adults_at(clustering: float) -> Floats:
        settled = room * np.exp(clustering * (pull - pull.max()))
        for _ in range(_SHARING_ROUNDS):
            settled = np.minimum(settled * elsewhere / settled.sum(), ceiling)
        return at_home + settled

    def excess_jurisdictions(clustering: float) -> float:
        adults = adults_at(clustering)
        households = adults / (household_size_chances(adults, pieces) @ HOUSEHOLD_SIZES)
        sampled = np.bincount(jurisdiction_of, households * pieces["sampling_rate"].to_numpy())
        chance_of_any = -np.expm1(-sampled)  # that a Poisson count is above 0
        return float(chance_of_any.sum() - group.jurisdictions * scale.fraction)

    if excess_jurisdictions(_WEAKEST_CLUSTERING) <= 0:
        return adults_at(_WEAKEST_CLUSTERING)
    if excess_jurisdictions(_STRONGEST_CLUSTERING) >= 0:
        return adults_at(_STRONGEST_CLUSTERING)
    return adults_at(brentq(excess_jurisdictions, _WEAKEST_CLUSTERING, _STRONGEST_CLUSTERING, xtol=1e-3))


def _room_for(group: pd.Series, pieces: pd.DataFrame) -> Floats:
    """Return what a group's adults in each piece would be proportional to, if it did not cluster at all.

    That is the piece's population. But tribes favour small places and other tribes' areas, and northern tribes the
    northern state.
    """
    others = pieces["others"].to_numpy()
    if group.family != "aian":
        return others
    in_north = (pieces["state"] == northern_state()).to_numpy()
    if group.northern:
        per_other = np.where(in_north, 150, 1)
        per_tribe_member = np.where(in_north, 401, 1)
    else:
        per_other = np.where(in_north, 1.8, 1)
        per_tribe_member = np.where(in_north, 1, 20)
    return others**0.85 * 5 * per_other + pieces["tribe_adults"].to_numpy() * per_tribe_member


def _pull_of_traits(group: pd.Series, pieces: pd.DataFrame) -> Floats:
    """Return how far each piece's immigration, size and region attract a group, on a log scale."""
    if group.family == "aian":
        return np.zeros(len(pieces))
    immigration = pieces["immigration"].to_numpy()
    if group.family == "asian":
        return 0.55 * immigration + 0.15 * np.log(pieces["others"].to_numpy() + 1)
    region = pieces["state"].map(lambda code: all_states()[code].region)
    return 0.5 * immigration + region.isin(["south", "west"]).to_numpy()


def household_size_chances(adults: Floats, pieces: pd.DataFrame) -> Floats:
    """Return the chances (pieces, 5) that one of a group's households has 0 to 4 of its ``adults``.

    Where a group is rare, its members mostly live with people outside it, and so count as households of one.
    """
    share = adults / (pieces["others"].to_numpy() + pieces["tribe_adults"].to_numpy() + 1)
    alone = (0.72 / (1 + share / 0.02))[:, None]
    return (1 - alone) * ADULTS + alone * (HOUSEHOLD_SIZES == 1)


def draw_rates(group: pd.Series, pieces: pd.DataFrame, households: Ints, rng: np.random.Generator) -> Floats:
    """Return a group's citizenship, limited-English and illiteracy rates (3, pieces), given its ``households`` there.

    Each stage's probit adds up the piece's traits, an effect of its state, and two heavy-tailed effects of the piece:
    one that the stages share, and one for the stage alone. The intercepts make the national rates those of ``group``.
    """
    log_concentration = np.log(households / (pieces["others"] + pieces["tribe_adults"] + 50)).clip(-9, 0)
    is_tribal = (pieces[AIA] != "") | (pieces[ANRC] != "")
    shared, local_cit, local_lep, local_ill = rng.standard_t(5, size=(4, len(pieces))).clip(-5, 5) * 0.2
    state_cit, state_lep, state_ill = (0.12 * _statewide_normals(pieces, rng) for _ in range(3))
    immigration, schooling, hardship = pieces["immigration"], pieces["schooling"], pieces["hardship"]

    non_citizen_score = 0.1 * immigration + 0.1 * schooling + state_cit + 0.6 * shared + local_cit - 0.2 * is_tribal
    lep_score = 0.08 * immigration - 0.12 * schooling + 0.06 * log_concentration + state_lep + 0.7 * shared + local_lep
    ill_score = 0.05 * hardship - 0.12 * schooling + state_ill + 0.4 * shared + local_ill

    # Each national rate is an average over the households that reach its stage.
    cit_rate = 1 - rates_averaging(group.non_citizen, non_citizen_score.to_numpy(), households.astype(float))
    lep_rate = rates_averaging(group.lep, lep_score.to_numpy(), households * cit_rate)
    ill_rate = rates_averaging(group.ill, ill_score.to_numpy(), households * cit_rate * lep_rate)
    return np.array([cit_rate, lep_rate, ill_rate])


def rates_averaging(overall: float, score: Floats, weight: Floats | Ints) -> Floats:
    """Return the probit rates Phi(intercept + ``score``), with the intercept that makes their mean ``overall``."""
    if overall == 0 or not np.any(weight):
        return np.zeros(len(score))

    def excess_rate(intercept: float) -> float:
        return np.average(ndtr(score + intercept), weights=weight) - overall

    return ndtr(score + brentq(excess_rate, -12, 12))


def _statewide_normals(pieces: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Draw a standard normal for each state, and give it to all of that state's pieces."""
    state_of, states = pd.factorize(pieces["state"])
    return rng.normal(size=len(states))[state_of]
