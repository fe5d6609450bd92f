"""The addresses of a fictional district office, for the study of sampling for the count."""

import numpy as np
import pandas as pd
from scipy.special import expit

from vra_lib.data.block_tables import CHILDREN, DELIVERIES, RACES
from vra_lib.data.synthetic.households import ADULTS
from vra_lib.data.synthetic.places import spread_out
from vra_lib.data.synthetic.settlement import rates_averaging
from vra_lib.support.arrays import Floats, Ints

_BLOCKS_PER_ARA = 20
#: The chance that an address is vacant, in the median block.
_VACANT = 0.09
#: The chance that an address is group quarters, and their mean number of adults.
_GROUP_QUARTERS, _ADULTS_IN_QUARTERS = 0.0004, 60


def draw_cases(rng: np.random.Generator, blocks: int) -> pd.DataFrame:
    """Return a row for each address (a *case*) of one district office, with its adults by race.

    The office's address register areas (``ara``) and their blocks are partly segregated. The adults of an address are
    all of one race. Group quarters are marked ``in_full``, since every design counts them.
    """
    cases_in_block = np.ceil(spread_out(35, 0.95, blocks, rng)).astype(int)
    aras = max(blocks // _BLOCKS_PER_ARA, 1)
    ara_of_block = np.sort(rng.integers(aras, size=blocks))
    black_share = _segregated_shares(0.3, 1.3, aras, ara_of_block, cases_in_block, rng)
    hispanic_share = _segregated_shares(0.06, 0.9, aras, ara_of_block, cases_in_block, rng)  # of those not Black

    block = np.repeat(np.arange(blocks), cases_in_block)
    black_draw, hispanic_draw, vacancy_draw = rng.random((3, len(block)))
    is_black = black_draw < black_share[block]
    is_hispanic = hispanic_draw < hispanic_share[block]
    race = np.select([is_black, is_hispanic], ["black", "hispanic"], "other")

    adults_if_occupied = rng.choice(len(ADULTS), len(block), p=ADULTS)
    vacancy_rate = _VACANT * rng.lognormal(0, 0.7, blocks)
    adults = np.where(vacancy_draw > vacancy_rate[block], adults_if_occupied, 0)
    is_group_quarters = rng.random(len(block)) < _GROUP_QUARTERS
    adults = np.where(is_group_quarters, rng.geometric(1 / _ADULTS_IN_QUARTERS, len(block)), adults)

    cases = pd.DataFrame(
        {"office": "1", "ara": (ara_of_block[block] + 1).astype(str), "block": (block + 1).astype(str)}
    )
    for name in RACES:
        cases[name] = np.where(race == name, adults, 0)
    return cases.assign(in_full=is_group_quarters)


def _segregated_shares(
    overall: float, ara_sd: float, aras: int, ara_of_block: Ints, cases_in_block: Ints, rng: np.random.Generator
) -> Floats:
    """Return a race's share of each block: a probit with a normal effect of its ARA, and a heavy-tailed one of its own.

    The mean over all cases is ``overall``.
    """
    ara_effects = ara_sd * rng.normal(size=aras)
    block_effects = 0.45 * rng.standard_t(5, len(ara_of_block))
    return rates_averaging(overall, ara_effects[ara_of_block] + block_effects, cases_in_block)


def with_children_and_mail(cases: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Add to :func:`draw_cases` each address's people under 18, and its ``delivery``: how the census reaches it."""
    block, block_names = pd.factorize(cases["block"])
    is_group_quarters = cases["in_full"].to_numpy()
    share_with_children = expit(rng.normal(-0.7, 0.5, len(block_names)))
    share_not_mailed = expit(rng.normal(-3, 1, len(block_names)))

    children_if_any = rng.geometric(0.55, len(cases))
    has_children = (rng.random(len(cases)) < share_with_children[block]) & ~is_group_quarters
    cases = cases.copy()
    for column, race in zip(CHILDREN, RACES, strict=True):
        cases[column] = np.where(has_children & (cases[race] > 0), children_if_any, 0)

    mailed, not_mailed, group_quarters = DELIVERIES[:3]
    is_not_mailed = rng.random(len(cases)) < share_not_mailed[block]
    return cases.assign(delivery=np.select([is_group_quarters, is_not_mailed], [group_quarters, not_mailed], mailed))
