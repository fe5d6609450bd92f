"""Person records with a fault planted in them: in the model that they are drawn from, or in the records themselves."""

import re
import zipfile

import numpy as np
import pandas as pd
from scipy.special import expit

import vra_lib
from tests.helpers import with_weights

#: Each fault, with the check that should name it.
FAULTS = {"omitted covariate": "states", "heavy tails": "tails", "small areas differ": "size"}
STATES = ["01", "04", "05", "06", "08", "12", "13", "16", "17", "18"]
RULES = {"jurisdiction": {"rules": [{"name": "as drawn", "cit": [], "lep": [], "ill": []}]}}


def planted_run(seed, fault="", areas=500, **options):
    """Draw Korean adults, each a household of weight 20, and return their run."""
    rng = np.random.default_rng(seed)
    state, sizes = np.arange(areas) % len(STATES), np.ceil(rng.lognormal(2.8, 1.4, areas)).clip(1, 300).astype(int)
    effects = 0.6 * rng.normal(size=(3, areas))
    if fault == "omitted covariate":  # neighbours are alike in it
        effects[1] += 0.8 * (rng.normal(size=len(STATES))[state] + 0.3 * rng.normal(size=areas))
    elif fault == "heavy tails":
        effects[1] = 0.4 * rng.standard_t(2, areas)
    elif fault == "small areas differ":
        effects[1] -= 1.5 * (sizes <= 12)
    area = np.repeat(np.arange(areas), sizes)
    citizen, limited, illiterate = (
        rng.random((3, len(area))) < expit(np.array([[1.0], [-0.7], [-2.0]]) + effects)[:, area]
    )
    people = pd.DataFrame({"state": np.array(STATES)[state[area]], "jurisdiction": area + 1, "groups": "korean"})
    people = people.assign(age=40, citizen=citizen * 1, limited_english=limited * 1, under_fifth_grade=illiterate * 1)
    others = people.drop_duplicates("jurisdiction").assign(groups="", citizen=1, limited_english=0, weight=20_000)
    people = pd.concat([people.assign(weight=20), others], ignore_index=True).assign(aia="", anrc="")
    return vra_lib.run(with_weights(people, "weight", "weight_", rng), params=RULES, jobs=1, **options)


# Faults in the records themselves. Each function takes PUMS records, real or invented, and returns a spoilt copy.


def invented_records(seed=0, pumas=40, households=100, adults=3):
    """Invent Hispanic households in two states' PUMAs, whose adults answer independently."""
    rng = np.random.default_rng(seed)
    household = np.repeat(np.arange(pumas * households), adults)
    puma = household // households
    rates = expit(np.array([[1.0], [-0.7], [-2.0]]) + 0.3 * rng.normal(size=(3, pumas)))
    citizen, limited, illiterate = rng.random((3, len(puma))) < rates[:, puma]
    places = {
        "SERIALNO": household,
        "ST": np.where(puma % 2, "04", "35"),
        "PUMA": [f"{701 + p // 2:05d}" for p in puma],
    }
    answers = {"CIT": np.where(citizen, 1, 5), "ENG": np.where(limited, 3, 1), "SCHL": np.where(illiterate, 3, 16)}
    weights = rng.integers(50, 150, pumas * households)[household]
    return pd.DataFrame({**places, **answers, "PWGTP": weights, "AGEP": 40, "HISP": 2, "RAC1P": 1})


def read_real(path):
    """Read the columns that a run uses, from the Bureau's zip or from a Parquet extract."""
    used = r"SERIALNO|SPORDER|ST|STATE|PUMA|AGEP|SEX|CIT|ENG|SCHL|HISP|RAC[123]P|RACAIAN|YOEP|POVPIP|PWGTP\d*"
    if path.suffix == ".parquet":
        return pd.read_parquet(path).filter(regex=f"^({used})$")
    with zipfile.ZipFile(path) as archive:
        member = next(name for name in archive.namelist() if name.endswith(".csv"))
        return pd.read_csv(archive.open(member), usecols=lambda name: bool(re.fullmatch(used, name)))


def _in_puma(people, state, puma):
    states = people["ST"] if "ST" in people else people["STATE"]
    return (states.astype(int) == state) & (people["PUMA"].astype(int) == puma)


def with_english_wiped(people, state, puma, answer=np.nan):
    """Give everyone in one PUMA the same ``answer`` on English: a blank, or 1 for "very well"."""
    return people.assign(ENG=people["ENG"].astype(float).mask(_in_puma(people, state, puma), answer))


def with_giant_weights(people, state, puma, times=100):
    """Multiply every weight of three limited-English Hispanic citizens of one PUMA, whose full weights are middling."""
    codes = people[["HISP", "AGEP", "CIT", "ENG"]].astype(float)
    counted = codes.eval("HISP > 1 and AGEP >= 18 and CIT < 5 and ENG > 1") & _in_puma(people, state, puma)
    weights = people.loc[counted, "PWGTP"]
    is_giant = people.index.isin((weights - weights.median()).abs().nsmallest(3).index)
    return people.assign(**people.filter(regex=r"^PWGTP\d*$").mul(np.where(is_giant, times, 1), axis=0))


def with_households_alike(people):
    """Give every adult the answer on English of the first adult of their household."""
    adults = people[people["AGEP"].astype(int) >= 18]
    first_answers = adults["ENG"].astype(float).groupby(adults["SERIALNO"]).transform("first", skipna=False)
    spoilt = people.assign(ENG=people["ENG"].astype(float))
    spoilt.loc[adults.index, "ENG"] = first_answers
    return spoilt
