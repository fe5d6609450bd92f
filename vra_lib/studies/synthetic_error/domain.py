"""One domain's blocks as arrays, and the design-based estimates that the model is set beside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.block_tables import SAMPLES
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import MARGIN, ratio


@dataclass(frozen=True)
class PostStrata:
    """A domain's part in eq. 1 and 2. Every domain of a table has the same post-strata, in the same order.

    Attributes
    ----------
    data_defined : (post-strata,)
    weighted : (2, rates, post-strata, sampled blocks)
        The weighted successes, then trials.
    census : (post-strata,)
    """

    data_defined: Floats
    weighted: Floats
    census: Floats


@dataclass(frozen=True)
class Domain:
    """A state's blocks, the sampled ones first. Renters come before owners, and the CE rate before the match rate.

    Attributes
    ----------
    data_defined : (tenures, blocks)
    trials, successes : (rates, tenures, sampled blocks)
    true
        The true population; NaN unless the blocks were simulated.
    post_strata
        Set by :func:`split_domains`. The model does not use them.
    """

    name: str
    census: float
    data_defined: Floats
    trials: Floats
    successes: Floats
    true: float
    post_strata: PostStrata | None = None

    @property
    def sampled(self) -> int:
        """The number of blocks in the sample."""
        return self.trials.shape[2]


def split_domains(rows: pd.DataFrame) -> list[Domain]:
    """Arrange a table of coverage by block."""
    domains, counts = [], [name for pair in SAMPLES.values() for name in pair]
    stratum = rows.groupby([name for name in ("post_stratum", "owner") if name in rows]).ngroup().to_numpy()
    for name, own in rows.assign(stratum=stratum).groupby("domain", sort=False):
        wide = own.groupby(["block", "owner"])[["data_defined", *counts]].sum().unstack(fill_value=0)
        wide = wide.reindex(columns=pd.MultiIndex.from_product([wide.columns.levels[0], [0, 1]]), fill_value=0)
        sampled = (wide["e_sample"] + wide["p_sample"]).any(axis=1)
        trials, successes = (
            np.array([wide.loc[sampled, column].T for column in columns], float)
            for columns in zip(*SAMPLES.values(), strict=True)
        )
        defined = pd.concat([wide[sampled], wide[~sampled]])["data_defined"].to_numpy(float).T
        true = own["true"].sum() if "true" in own else np.nan
        strata = _post_strata(own, stratum.max() + 1, wide.index[sampled])
        domains.append(Domain(str(name), own["census"].sum(), defined, trials, successes, true, strata))
    return domains


def cem_ratio(trials: Floats, successes: Floats) -> tuple[Floats, Floats]:
    """Return the CE rate over the match rate, and its jackknife standard error over blocks.

    The counts are (..., rates, tenures, blocks).
    """
    trials, successes = trials.sum(axis=-2), successes.sum(axis=-2)
    rates = _whole_then_each_left_out(successes) / _whole_then_each_left_out(trials)
    ratios = ratio(rates[..., 0, :], rates[..., 1, :])
    return ratios[..., 0], np.sqrt(_jackknife_variance(ratios[..., 1:]))


def synthetic_estimates(domains: Sequence[Domain]) -> tuple[Floats, Floats]:
    """Return each domain's population by eq. 1 and 2, and its standard error.

    All three of a post-stratum's rates come from all the domains together, the data-defined rate among them. The
    error is the jackknife's over blocks, with the domains as strata.
    """
    strata = [own.post_strata for own in domains if own.post_strata]
    counts, census = [own.weighted for own in strata], np.array([own.census for own in strata])
    data_defined_rate = ratio(np.sum([own.data_defined for own in strata], axis=0), census.sum(axis=0))
    total = np.concatenate(counts, axis=-1).sum(axis=-1, keepdims=True)

    def estimate(sums: Floats) -> Floats:
        rates = ratio(sums[0], sums[1])
        return (census * data_defined_rate) @ ratio(rates[0], rates[1])

    variance = np.zeros(len(domains))
    for own in counts:
        blocks, whole = own.shape[-1], own.sum(axis=-1, keepdims=True)
        variance += _jackknife_variance(estimate(total - whole + (whole - own) * blocks / (blocks - 1)))
    return estimate(total)[:, 0], np.sqrt(variance)


def undercount_interval(
    census: Floats | float, estimate: Floats | float, error: Floats | float
) -> tuple[Floats, Floats]:
    """Return the 90% interval of the share of the population that the census missed (section 3.1.1)."""
    return 1 - np.divide(census, estimate - MARGIN * error), 1 - np.divide(census, estimate + MARGIN * error)


def _post_strata(rows: pd.DataFrame, count: int, sampled: pd.Index) -> PostStrata:
    """Weight one domain's sample. If the table has no weights, a sampled block stands for an equal part of them all."""
    seen = rows[rows["block"].isin(sampled)]
    weight = seen["weight"] if "weight" in rows else rows["block"].nunique() / len(sampled)
    weighted = np.zeros((2, len(SAMPLES), count, len(sampled)))
    for rate, (trials, successes) in enumerate(SAMPLES.values()):
        for side, column in enumerate((successes, trials)):
            np.add.at(
                weighted[side, rate], (seen["stratum"], sampled.get_indexer(seen["block"])), seen[column] * weight
            )
    defined, census = (np.bincount(rows["stratum"], rows[name], count) for name in ("data_defined", "census"))
    return PostStrata(defined.astype(float), weighted, census.astype(float))


def _whole_then_each_left_out(counts: Floats) -> Floats:
    whole = counts.sum(axis=-1, keepdims=True)
    return np.concatenate([whole, whole - counts], axis=-1)


def _jackknife_variance(left_out: Floats) -> Floats:
    return (left_out.shape[-1] - 1) * left_out.var(axis=-1)
