"""The person records of sampled households, laid out as our person table."""

import numpy as np
import pandas as pd
from scipy.special import expit

from vra_lib.data.records.person_table import REPLICATE_WEIGHTS
from vra_lib.data.records.persons import VOTING_AGE
from vra_lib.data.synthetic.places import TRAITS
from vra_lib.data.synthetic.population import KINDS
from vra_lib.data.synthetic.sample import adjustment_noise, replicate_factors
from vra_lib.data.synthetic.settings import OTHERS, group_settings
from vra_lib.support.arrays import Bools, Floats

#: Among citizens who speak English well. With the others, this puts the national rate near 1.31%.
_ILLITERACY = 0.0088
#: The log-odds, by family, for a citizen who speaks English well in an average place.
_FOREIGN_BORN = {"asian": 0.2, "hispanic": -1.5, "aian": -4.5, OTHERS: -4.2}
_OTHER_LANGUAGE = {"asian": 0.3, "hispanic": 0.4, "aian": -1.8, OTHERS: -3.5}


def person_records(
    households: pd.DataFrame, pieces: pd.DataFrame, others_total: pd.Series, last_year: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Interview ``households`` over five years. ``others_total`` is each jurisdiction's adults in no group."""
    kinds = KINDS[households["kind"]]
    sizes = kinds[:, 0] + rng.poisson(0.25 * kinds[:, 0])
    household = np.repeat(np.arange(len(households)), sizes)
    line = np.arange(len(household)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    adults, *nested = kinds[household].T
    adult = line < adults
    # The outcomes go round the household from a random adult, so that the householder is like any other.
    rank = (line + rng.integers(12, size=len(households))[household]) % adults
    citizen, limited, illiterate = (adult & (rank < count) for count in nested)

    piece = pieces.index.get_indexer(households["piece"])[household]
    places = {
        "state": pieces["state"],
        "jurisdiction": pieces["geo_id"].str[2:],
        "aia": pieces["aia"],
        "anrc": pieces["anrc"].str[2:],
    }
    family = households["group"].map(group_settings()["family"]).astype("category").array[household]
    groups = households["group"].replace(OTHERS, "").str.cat(households["second_group"], sep=";").str.strip(";")
    traits = pieces[list(TRAITS)].to_numpy()[piece].T
    alone_in_quarters = (sizes == 1) & (rng.random(len(sizes)) < 0.12)
    columns = {
        **{name: pd.Categorical(codes)[piece] for name, codes in places.items()},
        "household": (households["piece"].to_numpy()[household] * 10**7 + household),
        "person": (line + 1).astype(np.int8),
        "group_quarters": alone_in_quarters[household],
        "groups": pd.Categorical(groups)[household],
        "aian": family == "aian",
        **_answers(family, traits, adult, citizen, limited, illiterate, last_year, rng),
        "year": (last_year - household % 5).astype(np.int16),
    }
    columns = {name: item.astype(np.int8) if item.dtype == bool else item for name, item in columns.items()}

    weight = households["weight"].to_numpy()[household] * adjustment_noise(len(household), rng)
    jurisdiction, geo_ids = pd.factorize(pieces["geo_id"])
    controlled = np.where(family == OTHERS, jurisdiction[piece], len(geo_ids))
    totals = others_total.reindex(geo_ids, fill_value=0).to_numpy()
    for name, factors in zip(
        ["weight", *REPLICATE_WEIGHTS], replicate_factors(households.index.to_numpy(), rng), strict=True
    ):
        replicate = weight * factors[household]
        # As the ACS does, match known population totals again in every replicate.
        estimated = np.bincount(controlled, replicate * adult, minlength=len(totals) + 1)[:-1]
        replicate *= np.append(totals / np.maximum(estimated, 1e-9), 1.0)[controlled]
        columns[name] = np.maximum(np.rint(replicate), name == "weight").astype(np.int32)
    return pd.DataFrame(columns, copy=False)


def _answers(
    family: pd.Categorical,
    traits: Floats,
    adult: Bools,
    citizen: Bools,
    limited: Bools,
    illiterate: Bools,
    last_year: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Draw the other items, so that they agree with the outcomes and follow the place's traits."""
    immigration, schooling, hardship, seniority = traits

    def happens(log_odds: Floats | float) -> Bools:
        return rng.random(len(adult)) < expit(log_odds)

    def by_family(log_odds: dict[str, float]) -> Floats:
        return np.array([log_odds[name] for name in family.categories])[family.codes]

    non_citizen = adult & ~citizen
    limited_english = limited | (non_citizen & happens(0.3))
    other_illiterate = rng.random(len(adult)) < np.where(non_citizen, 0.1, _ILLITERACY)
    age = VOTING_AGE + 75 * rng.beta(np.exp(0.35 + 0.12 * seniority + 0.3 * limited), 2.1)
    age = np.where(adult, age, rng.integers(VOTING_AGE, size=len(adult))).astype(np.int8)
    under_fifth_grade = np.where(adult, illiterate | (other_illiterate & ~limited), age < 11)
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
