"""The person records of sampled households, laid out as our person table."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from vra_lib.data.geography.kinds import AIA, ANRC
from vra_lib.data.records.person_table import REPLICATE_WEIGHTS
from vra_lib.data.records.persons import VOTING_AGE
from vra_lib.data.synthetic.households import ADULTS_IN, KINDS
from vra_lib.data.synthetic.places import STATE_DIGITS, TRAITS
from vra_lib.data.synthetic.sample import adjustment_noise, replicate_factors
from vra_lib.data.synthetic.settings import OTHERS, YEARS_IN_PERIOD, group_settings
from vra_lib.support.arrays import Bools, Floats, Ints

_CHILDREN_PER_ADULT = 0.25
#: The share of people who live alone that are in group quarters.
_IN_GROUP_QUARTERS = 0.12
#: A household's identifier is its piece times this, plus its number in the state's sample.
_HOUSEHOLDS_PER_PIECE = 10**7
#: A multiple of every number of adults in a household, so that a uniform draw below it favours none of them.
_MULTIPLE_OF_SIZES = 12
#: Among citizens who speak English well. With the others, this puts the national rate near 1.31%.
_ILLITERACY = 0.0088
_NON_CITIZEN_ILLITERACY = 0.1
_AGE_AFTER_FIFTH_GRADE = 11
#: The log-odds, by family, for a citizen who speaks English well in an average place.
_FOREIGN_BORN = {"asian": 0.2, "hispanic": -1.5, "aian": -4.5, OTHERS: -4.2}
_OTHER_LANGUAGE = {"asian": 0.3, "hispanic": 0.4, "aian": -1.8, OTHERS: -3.5}


class _Outcomes(NamedTuple):
    """Which people are in each of the nested counts. Each is a subset of the one before."""

    adult: Bools
    citizen: Bools
    limited: Bools
    illiterate: Bools


def person_records(
    households: pd.DataFrame, pieces: pd.DataFrame, others_total: pd.Series, last_year: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Interview one state's sampled ``households`` over five years, and return a row for each person.

    ``others_total`` is each jurisdiction's true number of adults in no group, to which their weights are controlled.
    """
    adults = ADULTS_IN[households["kind"]]
    sizes = adults + rng.poisson(_CHILDREN_PER_ADULT * adults)
    # Each person's row of ``households``, line on its form (from 0, adults first), and row of ``pieces``.
    household = np.repeat(np.arange(len(households)), sizes)
    line = np.arange(len(household)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    piece = pieces.index.get_indexer(households["piece"])[household]

    outcomes = _deal_outcomes(KINDS[households["kind"]], household, line, rng)
    in_group_quarters = (sizes == 1) & (rng.random(len(sizes)) < _IN_GROUP_QUARTERS)
    family = households["group"].map(group_settings()["family"]).astype("category").array[household]
    groups = households["group"].replace(OTHERS, "").str.cat(households["second_group"], sep=";").str.strip(";")
    traits = pieces[list(TRAITS)].to_numpy()[piece].T
    columns = {
        "state": pd.Categorical(pieces["state"])[piece],
        "jurisdiction": pd.Categorical(pieces["geo_id"].str[STATE_DIGITS:])[piece],
        AIA: pd.Categorical(pieces[AIA])[piece],
        ANRC: pd.Categorical(pieces[ANRC].str[STATE_DIGITS:])[piece],
        "household": households["piece"].to_numpy()[household] * _HOUSEHOLDS_PER_PIECE + household,
        "person": (line + 1).astype(np.int8),
        "group_quarters": in_group_quarters[household],
        "groups": pd.Categorical(groups)[household],
        "aian": family == "aian",
        **_draw_answers(family, traits, outcomes, last_year, rng),
        "year": (last_year - household % YEARS_IN_PERIOD).astype(np.int16),
    }
    for name, values in columns.items():
        if values.dtype == bool:
            columns[name] = values.astype(np.int8)

    # People in no group are controlled by jurisdiction. The rest go in one more cell, which has no control.
    jurisdiction_of, geo_ids = pd.factorize(pieces["geo_id"])
    control_cell = np.where(family == OTHERS, jurisdiction_of[piece], len(geo_ids))
    controls = others_total.reindex(geo_ids, fill_value=0).to_numpy()
    columns |= _draw_weights(households, household, outcomes.adult, control_cell, controls, rng)
    return pd.DataFrame(columns, copy=False)


def _deal_outcomes(counts: Ints, household: Ints, line: Ints, rng: np.random.Generator) -> _Outcomes:
    """Choose which people make up each household's nested ``counts`` (households, 4).

    The outcomes go round the household from a random adult, so that the householder is like any other.
    """
    adults, citizens, limited, illiterate = counts[household].T
    is_adult = line < adults
    offset = rng.integers(_MULTIPLE_OF_SIZES, size=len(counts))
    turn = (line + offset[household]) % adults
    return _Outcomes(
        adult=is_adult,
        citizen=is_adult & (turn < citizens),
        limited=is_adult & (turn < limited),
        illiterate=is_adult & (turn < illiterate),
    )


def _draw_weights(
    households: pd.DataFrame,
    household: Ints,
    is_adult: Bools,
    control_cell: Ints,
    controls: Ints,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Return each person's full weight and replicate weights, as whole numbers, by column.

    As in the ACS, every one of them is post-stratified: the adults of each ``control_cell`` add up to its entry of
    ``controls``. People whose cell is one past the last entry are left as they are.
    """
    base_weight = households["weight"].to_numpy()[household] * adjustment_noise(len(household), rng)
    all_factors = replicate_factors(households.index.to_numpy(), rng)
    columns = {}
    for name, factors in zip(["weight", *REPLICATE_WEIGHTS], all_factors, strict=True):
        weight = base_weight * factors[household]
        estimated = np.bincount(control_cell, weight * is_adult, minlength=len(controls) + 1)[:-1]
        adjustments = np.append(controls / np.maximum(estimated, 1e-9), 1.0)
        weight *= adjustments[control_cell]
        least = 1 if name == "weight" else 0  # only a replicate may leave a person out
        columns[name] = np.maximum(np.rint(weight), least).astype(np.int32)
    return columns


def _draw_answers(
    family: pd.Categorical, traits: Floats, outcomes: _Outcomes, last_year: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draw each person's answers, so that they agree with the ``outcomes`` and follow the place's ``traits``.

    ``traits`` is (4, people). The coefficients are invented, to give rates of a realistic order.
    """
    immigration, schooling, hardship, seniority = traits
    adult, citizen, limited, illiterate = outcomes
    people = len(adult)

    def happens(log_odds: Floats | float) -> Bools:
        return rng.random(people) < expit(log_odds)

    def by_family(log_odds: dict[str, float]) -> Floats:
        return np.array([log_odds[name] for name in family.categories])[family.codes]

    # The outcomes fix the English of citizens only, and the schooling of limited-English citizens only.
    non_citizen = adult & ~citizen
    limited_english = limited | (non_citizen & happens(0.3))
    otherwise_illiterate = rng.random(people) < np.where(non_citizen, _NON_CITIZEN_ILLITERACY, _ILLITERACY)

    adult_age = VOTING_AGE + 75 * rng.beta(np.exp(0.35 + 0.12 * seniority + 0.3 * limited), 2.1)
    child_age = rng.integers(VOTING_AGE, size=people)
    age = np.where(adult, adult_age, child_age).astype(np.int8)
    under_fifth_grade = np.where(adult, illiterate | (otherwise_illiterate & ~limited), age < _AGE_AFTER_FIFTH_GRADE)

    foreign_born = non_citizen | (adult & happens(by_family(_FOREIGN_BORN) + 0.6 * immigration + 3 * limited))
    years_here = np.minimum(rng.gamma(2.2, np.exp(1.9 + 0.55 * citizen + 0.15 * seniority)), age).round()
    return {
        "age": age,
        "citizen": ~non_citizen,
        "limited_english": limited_english,
        "under_fifth_grade": under_fifth_grade,
        "white_non_hispanic": (family == OTHERS) & happens(2.2 - 0.5 * hardship - 0.5 * immigration),
        "no_college": ~adult | under_fifth_grade | happens(-0.25 - 0.45 * schooling + limited_english),
        "other_language": limited_english | happens(by_family(_OTHER_LANGUAGE) + 0.5 * immigration),
        "foreign_born": foreign_born,
        "entry_year": np.where(foreign_born, last_year - years_here, np.nan).astype(np.float32),
        "poverty": happens(-2.1 + 0.45 * hardship + 0.6 * limited_english),
    }
