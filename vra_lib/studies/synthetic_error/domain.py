"""One domain's blocks as arrays, and the design-based estimates that the model is set beside.

A coverage survey gives two rates. The correct-enumeration (CE) rate is the share of the E sample's census records that
are right. The match rate is the share of the P sample's people whom the census has. A record is *data-defined* if it
says enough to be checked.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vra_lib.data.block_tables import SAMPLES
from vra_lib.support.arrays import Floats
from vra_lib.variance.replication import MARGIN, ratio

#: The values of the column ``owner``: renters, then owners.
TENURES = (0, 1)


@dataclass(frozen=True)
class PostStrata:
    """A domain's part in eq. 1 and 2. Every domain of a table has the same post-strata, in the same order.

    Attributes
    ----------
    data_defined, census : (post-strata,)
        The data-defined records, and the census count.
    weighted : (2, rates, post-strata, sampled blocks)
        The weighted successes, then trials.
    """

    data_defined: Floats
    weighted: Floats
    census: Floats


@dataclass(frozen=True)
class Domain:
    """A state's blocks, the sampled ones first. Renters come before owners, and the CE rate before the match rate.

    Attributes
    ----------
    census
        The census count of the whole domain.
    data_defined : (tenures, blocks)
    trials, successes : (rates, tenures, sampled blocks)
        The E sample and its correct enumerations; then the P sample and its matches.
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
    """Arrange a table of coverage by block. Its post-strata are the tenures, within any column ``post_stratum``."""
    keys = ["post_stratum", "owner"] if "post_stratum" in rows else ["owner"]
    post_strata = rows.groupby(keys)
    rows = rows.assign(stratum=post_strata.ngroup().to_numpy())
    return [
        _domain(str(name), domain_rows, post_strata.ngroups) for name, domain_rows in rows.groupby("domain", sort=False)
    ]


def _domain(name: str, rows: pd.DataFrame, stratum_count: int) -> Domain:
    """Arrange one domain's rows. A block is in the sample if it has anyone in the E sample or the P sample."""
    trial_columns, success_columns = zip(*SAMPLES.values(), strict=True)
    columns = ["data_defined", *trial_columns, *success_columns]
    # A row for each block, and a column for each count and tenure, even if the domain lacks one tenure altogether.
    by_block = rows.groupby(["block", "owner"])[columns].sum().unstack(fill_value=0)
    by_block = by_block.reindex(columns=pd.MultiIndex.from_product([columns, TENURES]), fill_value=0)
    in_sample = (by_block["e_sample"] + by_block["p_sample"]).any(axis=1)
    sampled, unsampled = by_block[in_sample], by_block[~in_sample]
    return Domain(
        name=name,
        census=rows["census"].sum(),
        data_defined=pd.concat([sampled, unsampled])["data_defined"].to_numpy(float).T,
        trials=np.array([sampled[column].T for column in trial_columns], float),
        successes=np.array([sampled[column].T for column in success_columns], float),
        true=rows["true"].sum() if "true" in rows else np.nan,
        post_strata=_post_strata(rows, stratum_count, sampled.index),
    )


def _post_strata(rows: pd.DataFrame, stratum_count: int, sampled_blocks: pd.Index) -> PostStrata:
    """Weight one domain's sample. If the table has no weights, a sampled block stands for an equal part of them all."""
    sample = rows[rows["block"].isin(sampled_blocks)]
    weight = sample["weight"] if "weight" in rows else rows["block"].nunique() / len(sampled_blocks)
    cells = sample["stratum"], sampled_blocks.get_indexer(sample["block"])
    successes = np.zeros((len(SAMPLES), stratum_count, len(sampled_blocks)))
    trials = np.zeros_like(successes)
    for rate, (trial_column, success_column) in enumerate(SAMPLES.values()):
        np.add.at(successes[rate], cells, sample[success_column] * weight)
        np.add.at(trials[rate], cells, sample[trial_column] * weight)
    return PostStrata(
        data_defined=np.bincount(rows["stratum"], rows["data_defined"], stratum_count).astype(float),
        weighted=np.array([successes, trials]),
        census=np.bincount(rows["stratum"], rows["census"], stratum_count).astype(float),
    )


def cem_ratio(trials: Floats, successes: Floats) -> tuple[Floats, Floats]:
    """Return the CEM ratio, the CE rate over the match rate, and its delete-one-block jackknife standard error.

    The counts are (..., rates, tenures, blocks), and the tenures are pooled.
    """
    rates = _whole_then_each_left_out(successes.sum(axis=-2)) / _whole_then_each_left_out(trials.sum(axis=-2))
    ce_rates, match_rates = rates[..., 0, :], rates[..., 1, :]
    ratios = ratio(ce_rates, match_rates)
    estimate, replicates = ratios[..., 0], ratios[..., 1:]
    return estimate, np.sqrt(_jackknife_variance(replicates))


def synthetic_estimates(domains: Sequence[Domain]) -> tuple[Floats, Floats]:
    """Return each domain's population by eq. 1 and 2, and its standard error.

    That is the sum, over post-strata, of census count * data-defined rate * CE rate / match rate. All three rates come
    from all the domains together. The error is the jackknife's over blocks, with the domains as strata.
    """
    by_domain = [domain.post_strata for domain in domains if domain.post_strata]
    census = np.array([strata.census for strata in by_domain])  # (domains, post-strata)
    data_defined = np.sum([strata.data_defined for strata in by_domain], axis=0)
    data_defined_rate = ratio(data_defined, census.sum(axis=0))
    all_blocks = np.concatenate([strata.weighted for strata in by_domain], axis=-1)
    national_sums = all_blocks.sum(axis=-1, keepdims=True)

    def populations(sums: Floats) -> Floats:
        """Turn weighted sums (2, rates, post-strata, replicates) into populations (domains, replicates)."""
        successes, trials = sums
        ce_rate, match_rate = ratio(successes, trials)
        return (census * data_defined_rate) @ ratio(ce_rate, match_rate)

    variance = np.zeros(len(domains))
    for strata in by_domain:
        # Leave out each of this domain's blocks in turn, and weight up its others to make good the loss.
        blocks = strata.weighted.shape[-1]
        domain_sums = strata.weighted.sum(axis=-1, keepdims=True)
        reweighted = (domain_sums - strata.weighted) * blocks / (blocks - 1)
        variance += _jackknife_variance(populations(national_sums - domain_sums + reweighted))
    return populations(national_sums)[:, 0], np.sqrt(variance)


def undercount_interval(
    census: Floats | float, estimate: Floats | float, error: Floats | float
) -> tuple[Floats, Floats]:
    """Return the 90% interval of the share of the population that the ``census`` missed (section 3.1.1).

    Its ends come from those of the population, whose ``estimate`` has this standard ``error``.
    """
    low = 1 - np.divide(census, estimate - MARGIN * error)
    high = 1 - np.divide(census, estimate + MARGIN * error)
    return low, high


def _whole_then_each_left_out(counts: Floats) -> Floats:
    """Return the sums (..., 1 + blocks) of ``counts`` (..., blocks): over all blocks, and then without each."""
    whole = counts.sum(axis=-1, keepdims=True)
    return np.concatenate([whole, whole - counts], axis=-1)


def _jackknife_variance(replicates: Floats) -> Floats:
    """Return (n - 1) / n times the sum of squared deviations of n delete-one ``replicates``, along the last axis."""
    return (replicates.shape[-1] - 1) * replicates.var(axis=-1)
