"""A district office's blocks, as the designs see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage

from vra_lib.data.block_tables import CHILDREN, RACES
from vra_lib.support.arrays import Bools, Floats, Ints

#: What is counted. The first four are adults: of each race, and their ``total``. An office whose table has children
#: also has the rest: the children of each race, and the whole ``population``.
CHARACTERISTICS = (*RACES, "total", *CHILDREN, "population")
ALL_ADULTS = CHARACTERISTICS.index("total")
#: A block with at most this many cases is counted in full under both designs.
SMALL_BLOCK = 10
#: A block is an outlier, and certain, if its cases are this many standard deviations above the mean.
_OUTLYING = 7


@dataclass(frozen=True)
class Office:
    """The blocks of one district office. A case is an address that could be sampled.

    Attributes
    ----------
    blocks
        ``office``, ``ara`` and ``block``.
    block_of, values
        Each case's row of ``blocks``, in rising order, and its counts (cases, characteristics).
    in_full : (blocks, characteristics)
        People who are counted whatever the design, such as those in group quarters.
    """

    blocks: pd.DataFrame
    block_of: Ints
    values: Floats
    in_full: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Office":
        """Arrange one office's table of addresses."""
        keys = ["office", "ara", "block"]
        rows = rows.assign(total=rows[list(RACES)].sum(axis=1)).sort_values(keys, kind="stable")
        characteristics = [*RACES, "total"]
        if CHILDREN[0] in rows:
            rows["population"] = rows[["total", *CHILDREN]].sum(axis=1)
            characteristics = list(CHARACTERISTICS)
        blocks = rows[keys].drop_duplicates(ignore_index=True)
        block_of = rows.groupby(keys).ngroup().to_numpy()
        values = rows[characteristics].to_numpy(float)
        in_full = rows["in_full"].to_numpy(bool)
        return cls(
            blocks=blocks,
            block_of=block_of[~in_full],
            values=values[~in_full],
            in_full=sum_by(block_of[in_full], values[in_full], len(blocks)),
        )

    @property
    def characteristics(self) -> tuple[str, ...]:
        """The names of the counts."""
        return CHARACTERISTICS[: self.values.shape[1]]

    @cached_property
    def cases(self) -> Ints:
        """Each block's number of cases."""
        return np.bincount(self.block_of, minlength=len(self.blocks))

    @cached_property
    def totals(self) -> Floats:
        """Each block's counts (blocks, characteristics), over its cases."""
        return sum_by(self.block_of, self.values, len(self.blocks))

    @cached_property
    def variances(self) -> Floats:
        """The variance between each block's cases (blocks, characteristics)."""
        deviations = self.values - self.totals[self.block_of] / self.cases[self.block_of, None]
        return sum_by(self.block_of, deviations**2, len(self.blocks)) / np.maximum(self.cases - 1, 1)[:, None]

    @property
    def small(self) -> Bools:
        """Which blocks are too small to sample."""
        return self.cases <= SMALL_BLOCK

    @property
    def large(self) -> Bools:
        """Which blocks are outliers in size."""
        return ~self.small & (self.cases > self.cases.mean() + _OUTLYING * self.cases.std())

    @property
    def certain(self) -> Bools:
        """Which blocks the block design always takes: the paper's certainty blocks."""
        return self.small | self.large

    def strata(self, count: int) -> list[Ints]:
        """Cluster the blocks that are not certain, by Ward's method, into at most ``count`` lists of rows."""
        rows = np.flatnonzero(~self.certain)
        labels = fcluster(self._tree, count, "maxclust") if len(rows) > 1 else np.ones(len(rows))
        return [rows[labels == label] for label in np.unique(labels)]

    @cached_property
    def _tree(self) -> Floats:
        """The hierarchical clustering of the blocks that are not certain (section III.C).

        Its four variables are a block's cases, and its ARA's adults of each race per case, each scaled to an sd of 1.
        """
        by_block = pd.DataFrame(self.totals[:, : len(RACES)], columns=RACES).assign(cases=self.cases)
        in_ara = by_block.groupby(self.blocks["ara"]).transform("sum")[~self.certain]
        adults_per_case = in_ara[list(RACES)].div(in_ara["cases"], axis=0)
        variables = np.column_stack([self.cases[~self.certain], adults_per_case])
        return linkage(variables / np.maximum(variables.std(axis=0), 1e-9), "ward")


def sum_by(index: Ints, values: Floats, count: int) -> Floats:
    """Add up the rows of ``values`` that share an ``index``, into ``count`` rows."""
    return np.column_stack([np.bincount(index, column, count) for column in values.T]).astype(float)
