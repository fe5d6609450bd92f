"""Fictional census blocks for the companion studies, built like the nation's places and households."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from vra_lib.data.block_tables import CHILDREN, DELIVERIES, RACES
from vra_lib.data.synthetic.places import spread_out
from vra_lib.data.synthetic.population import ADULTS, rates_averaging

#: The chance that a coverage survey finds a person, and that an address is vacant.
_FOUND, _VACANT = 0.9, 0.09
#: Of the people who have no usable census record, this share have one that is not data-defined.
_NOT_DATA_DEFINED = 0.25


@dataclass(frozen=True)
class CoverageTruth:
    """Keller's parameters. Each pair is for the correct-enumeration rate, then the match rate."""

    intercept: tuple[float, float] = (2.7, 2.15)
    ownership: tuple[float, float] = (0.5, 0.75)
    sd: tuple[float, float] = (0.7, 0.8)
    correlation: float = 0.5
    #: The sd of each domain's own departure from the intercepts, which a synthetic estimate ignores.
    between_domains: float = 0.1


def draw_coverage_blocks(
    rng: np.random.Generator,
    domains: int,
    blocks: int,
    sampled: int,
    truth: CoverageTruth,
    *,
    people_first: bool = False,
    in_detail: bool = False,
) -> pd.DataFrame:
    """Return a table of coverage by block, with each row's ``true`` population.

    By default a block's census count is drawn first, as Keller's model assumes. With ``people_first`` its true
    population is, so that a block with poor coverage has a low count.

    ``in_detail`` adds what a real survey has: records that are not data-defined, a ``weight`` that is lower in large
    blocks, and a ``post_stratum`` of young adults, who live where coverage is poor. Keller's model still holds.
    """
    count = domains * blocks
    units = spread_out(18, 0.8, count, rng).clip(3, 79).astype(int)
    owned = rng.binomial(units, expit(rng.normal(0.8, 1.2, count)))
    adults = rng.multinomial(np.array([units - owned, owned]), ADULTS) @ np.arange(len(ADULTS))
    people = adults + rng.poisson(0.35 * adults)

    sd = np.array(truth.sd)
    effects = rng.multivariate_normal(
        [0, 0], np.outer(sd, sd) * (truth.correlation + (1 - truth.correlation) * np.eye(2)), count
    )
    effects += rng.normal(0, truth.between_domains, (domains, 2)).repeat(blocks, axis=0)
    ce_rate, match_rate = expit((truth.intercept + np.outer([0, 1], truth.ownership)).T[..., None] + effects.T[:, None])

    def failures(successes: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return rng.poisson(rng.gamma(successes, (1 - rate) / rate))

    correct = rng.binomial(people, match_rate if people_first else ce_rate)
    missed = people - correct if people_first else failures(correct, match_rate)
    defined = correct + failures(correct, ce_rate) if people_first else people
    matched = rng.binomial(correct, _FOUND)
    # Everyone is of just one of these kinds, which makes it easy to divide a row among post-strata.
    kinds = {"matched": matched, "correct_unlisted": correct - matched, "erroneous": defined - correct}
    kinds["unmatched"] = rng.binomial(missed, _FOUND)
    kinds["missed_twice"] = missed - kinds["unmatched"]
    owner, domain, block = np.indices((2, domains, blocks)).reshape(3, -1)
    places = pd.DataFrame({"domain": (domain + 1).astype(str), "block": (block + 1).astype(str), "owner": owner})
    people_by_kind = pd.DataFrame({name: values.ravel() for name, values in kinds.items()})
    if not in_detail:
        in_sample = np.concatenate([rng.permutation(blocks) < sampled for _ in range(domains)])
        return places.join(_survey_counts(people_by_kind, 0, np.tile(in_sample, 2)))

    weight = np.tile(np.concatenate([_weights_by_size(own, sampled, rng) for own in units.reshape(domains, -1)]), 2)
    young_share = np.tile(expit(-1.4 - 0.7 * effects[:, 1]), 2)
    young = pd.DataFrame(rng.binomial(people_by_kind, young_share[:, None]), columns=people_by_kind.columns)
    parts = []
    for name, people_in in {"young adults": young, "others": people_by_kind - young}.items():
        not_defined = rng.binomial(people_in["unmatched"] + people_in["missed_twice"], _NOT_DATA_DEFINED)
        counts = _survey_counts(people_in, not_defined, weight > 0)
        parts.append(places.assign(post_stratum=name).join(counts).assign(weight=weight))
    return pd.concat(parts, ignore_index=True)


def _survey_counts(people: pd.DataFrame, not_defined: np.ndarray | int, in_sample: np.ndarray) -> pd.DataFrame:
    """Add up the kinds of people to what the census counts and, in its sample, the coverage survey."""
    correct = people["matched"] + people["correct_unlisted"]
    defined, true = correct + people["erroneous"], correct + people["unmatched"] + people["missed_twice"]
    survey = {
        "e_sample": defined,
        "correct": correct,
        "p_sample": people["matched"] + people["unmatched"],
        "matched": people["matched"],
    }
    census = {"census": defined + not_defined, "data_defined": defined, "true": true}
    return pd.DataFrame(census | {name: counts * in_sample for name, counts in survey.items()})


def _weights_by_size(units: np.ndarray, sampled: int, rng: np.random.Generator) -> np.ndarray:
    """Take half of a domain's sample from its largest third of blocks. Return the weights, which are 0 outside it."""
    weights = np.zeros(len(units))
    large, others = np.split(np.argsort(-units, kind="stable"), [len(units) // 3])
    for stratum, count in ((large, sampled // 2), (others, sampled - sampled // 2)):
        weights[rng.choice(stratum, count, replace=False)] = len(stratum) / count
    return weights


def draw_cases(rng: np.random.Generator, blocks: int) -> pd.DataFrame:
    """Return the addresses of one district office, whose areas and blocks are partly segregated."""
    cases = np.ceil(spread_out(35, 0.95, blocks, rng)).astype(int)
    areas = max(blocks // 20, 1)
    ara = np.sort(rng.integers(areas, size=blocks))
    black, hispanic = (
        rates_averaging(overall, spread * rng.normal(size=areas)[ara] + 0.45 * rng.standard_t(5, blocks), cases)
        for overall, spread in ((0.3, 1.3), (0.06, 0.9))
    )
    block = np.repeat(np.arange(blocks), cases)
    luck = rng.random((3, len(block)))
    race = np.select([luck[0] < black[block], luck[1] < hispanic[block]], [0, 1], 2)
    adults = rng.choice(len(ADULTS), len(block), p=ADULTS) * (luck[2] > _VACANT * rng.lognormal(0, 0.7, blocks)[block])
    in_full = rng.random(len(block)) < 0.0004  # group quarters
    adults = np.where(in_full, rng.geometric(1 / 60, len(block)), adults)
    places = {"office": "1", "ara": (ara[block] + 1).astype(str), "block": (block + 1).astype(str)}
    return pd.DataFrame(places | {name: adults * (race == k) for k, name in enumerate(RACES)}).assign(in_full=in_full)


def with_children_and_mail(cases: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Add to :func:`draw_cases` each address's people under 18, and how the census reaches it."""
    block, in_full = pd.factorize(cases["block"])[0], cases["in_full"].to_numpy()
    family_share, unmailed = (
        expit(rng.normal(mean, sd, block.max() + 1))[block] for mean, sd in ((-0.7, 0.5), (-3, 1))
    )
    young = rng.geometric(0.55, len(cases)) * (rng.random(len(cases)) < family_share) * ~in_full
    children = {name: young * (cases[race] > 0) for name, race in zip(CHILDREN, RACES, strict=True)}
    kind = np.select([in_full, rng.random(len(cases)) < unmailed], [2, 1], 0)
    return cases.assign(**children, delivery=np.array(DELIVERIES)[kind])
