"""Fictional census blocks with a coverage survey, for Keller's study of synthetic error.

A census record is a *correct enumeration* (CE) or an erroneous one, which the survey's E sample finds out. Its P sample
lists people afresh, and each of them *matches* a record or was missed by the census.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from vra_lib.data.synthetic.addresses import draw_cases as draw_cases  # released notebooks import these two from here
from vra_lib.data.synthetic.addresses import with_children_and_mail as with_children_and_mail
from vra_lib.data.synthetic.households import ADULTS, HOUSEHOLD_SIZES
from vra_lib.data.synthetic.places import spread_out
from vra_lib.support.arrays import Bools, Floats, Ints

#: Keller's blocks have from 3 to 79 housing units.
_FEWEST_UNITS, _MOST_UNITS = 3, 79
#: Renters, then owners.
_TENURES = 2
_CHILDREN_PER_ADULT = 0.35
#: The chance that the P sample lists a person.
_LISTED = 0.9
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
    """Return a table of coverage by block and tenure, with each row's ``true`` population.

    Each of the ``domains`` has so many ``blocks``, of which so many are ``sampled``. By default a block's census count
    is drawn first, as Keller's model assumes. With ``people_first`` its true population is, so that a block with poor
    coverage has a low count.

    ``in_detail`` adds what a real survey has: records that are not data-defined, a ``weight`` that is lower in large
    blocks, and a ``post_stratum`` of young adults, who live where coverage is poor. Keller's model still holds.
    """
    units = spread_out(18, 0.8, domains * blocks, rng).clip(_FEWEST_UNITS, _MOST_UNITS).astype(int)
    people = _draw_people(units, rng)
    ce_effects, match_effects = _draw_effects(domains, blocks, truth, rng)
    is_owner = np.arange(_TENURES)[:, None]
    ce_rate = expit(truth.intercept[0] + truth.ownership[0] * is_owner + ce_effects)
    match_rate = expit(truth.intercept[1] + truth.ownership[1] * is_owner + match_effects)
    fates = _draw_fates(people, ce_rate, match_rate, people_first, rng)

    # The table has all the blocks' renters, and then their owners.
    owner, domain, block = np.indices((_TENURES, domains, blocks)).reshape(3, -1)
    places = pd.DataFrame({"domain": (domain + 1).astype(str), "block": (block + 1).astype(str), "owner": owner})
    if not in_detail:
        in_sample = np.concatenate([rng.permutation(blocks) < sampled for _ in range(domains)])
        return places.join(_survey_counts(fates, 0, np.tile(in_sample, _TENURES)))

    weights = [_weights_by_size(domain_units, sampled, rng) for domain_units in units.reshape(domains, blocks)]
    weight = np.tile(np.concatenate(weights), _TENURES)
    young_share = np.tile(expit(-1.4 - 0.7 * match_effects), _TENURES)
    young = pd.DataFrame(rng.binomial(fates, young_share[:, None]), columns=fates.columns)
    tables = []
    for post_stratum, stratum_fates in {"young adults": young, "others": fates - young}.items():
        not_defined = rng.binomial(stratum_fates["unmatched"] + stratum_fates["missed_twice"], _NOT_DATA_DEFINED)
        counts = _survey_counts(stratum_fates, not_defined, weight > 0)
        tables.append(places.assign(post_stratum=post_stratum).join(counts).assign(weight=weight))
    return pd.concat(tables, ignore_index=True)


def _draw_people(units: Ints, rng: np.random.Generator) -> Ints:
    """Return the people (tenures, blocks) who live in each block's housing ``units``."""
    ownership_rate = expit(rng.normal(0.8, 1.2, len(units)))
    owned = rng.binomial(units, ownership_rate)
    adults = rng.multinomial(np.array([units - owned, owned]), ADULTS) @ HOUSEHOLD_SIZES
    return adults + rng.poisson(_CHILDREN_PER_ADULT * adults)


def _draw_effects(domains: int, blocks: int, truth: CoverageTruth, rng: np.random.Generator) -> Floats:
    """Return every block's effects (2, domains * blocks) on the logits of the CE and match rates, with its domain's."""
    correlations = truth.correlation + (1 - truth.correlation) * np.eye(2)
    covariance = np.outer(truth.sd, truth.sd) * correlations
    of_blocks = rng.multivariate_normal([0, 0], covariance, domains * blocks)
    of_domains = rng.normal(0, truth.between_domains, (domains, 2))
    return (of_blocks + of_domains.repeat(blocks, axis=0)).T


def _draw_fates(
    people: Ints, ce_rate: Floats, match_rate: Floats, people_first: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """Return how many people or records meet each fate, with a row for each tenure and block.

    ``people`` (tenures, blocks) is the true population if ``people_first``, and otherwise the data-defined records. The
    five fates are disjoint, which makes it easy to divide a row among post-strata.
    """

    def failures_beside(successes: Ints, rate: Floats) -> Ints:
        """Draw a negative binomial, as a gamma mixture of Poissons, since that allows for no successes."""
        return rng.poisson(rng.gamma(successes, (1 - rate) / rate))

    if people_first:
        correct = rng.binomial(people, match_rate)
        missed = people - correct
        erroneous = failures_beside(correct, ce_rate)
    else:
        correct = rng.binomial(people, ce_rate)
        missed = failures_beside(correct, match_rate)
        erroneous = people - correct
    matched = rng.binomial(correct, _LISTED)
    unmatched = rng.binomial(missed, _LISTED)
    fates = {
        "matched": matched,  # in the census and the P sample
        "correct_unlisted": correct - matched,  # in the census alone
        "erroneous": erroneous,  # a record of nobody who lives there
        "unmatched": unmatched,  # in the P sample alone
        "missed_twice": missed - unmatched,  # in neither
    }
    return pd.DataFrame({fate: counts.ravel() for fate, counts in fates.items()})


def _survey_counts(fates: pd.DataFrame, not_defined: Ints | int, in_sample: Bools) -> pd.DataFrame:
    """Add up the ``fates`` to what the census counts and, in the rows that are ``in_sample``, the coverage survey."""
    correct = fates["matched"] + fates["correct_unlisted"]
    data_defined = correct + fates["erroneous"]
    listed = fates["matched"] + fates["unmatched"]
    return pd.DataFrame(
        {
            "census": data_defined + not_defined,
            "data_defined": data_defined,
            "true": correct + fates["unmatched"] + fates["missed_twice"],
            "e_sample": data_defined.where(in_sample, 0),
            "correct": correct.where(in_sample, 0),
            "p_sample": listed.where(in_sample, 0),
            "matched": fates["matched"].where(in_sample, 0),
        }
    )


def _weights_by_size(units: Ints, sampled: int, rng: np.random.Generator) -> Floats:
    """Take half of a domain's sample from its largest third of blocks. Return the weights, which are 0 outside it."""
    largest_first = np.argsort(-units, kind="stable")
    large, others = np.split(largest_first, [len(units) // 3])
    weights = np.zeros(len(units))
    for stratum, count in ((large, sampled // 2), (others, sampled - sampled // 2)):
        weights[rng.choice(stratum, count, replace=False)] = len(stratum) / count
    return weights
