"""The tally's largest array, which must grow as new domains appear.

It is kept as a list of equal blocks, so that growing never copies it. A copy would hold it in memory twice,
while the readers' buffers are also at their fullest.
"""

from collections.abc import Iterator

import numpy as np

from vra_lib.data.records.persons import COUNTS, VOT
from vra_lib.data.tabulation.cells import FULL_WEIGHT, SUM_COLUMNS, add_rows
from vra_lib.support.arrays import Floats, Ints

#: The domains in a block, of 54 MB. Its zeros take no memory until they are written to.
_BLOCK_LENGTH = 16_384
_DOMAIN_SHAPE = (len(COUNTS), SUM_COLUMNS)


class DomainSums:
    """An array (domains, depths, ``SUM_COLUMNS``): the number and the weights of the people at exactly each depth.

    A domain's position in it is its *slot*.
    """

    def __init__(self) -> None:
        self._blocks: list[Floats] = []
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def new_slots(self, count: int) -> Ints:
        """Append ``count`` domains that have nobody yet, and return their slots."""
        slots = np.arange(self._length, self._length + count)
        self._length += count
        while len(self._blocks) * _BLOCK_LENGTH < self._length:
            self._blocks.append(np.zeros((_BLOCK_LENGTH, *_DOMAIN_SHAPE)))
        return slots

    def add(self, slots: Ints, depths: Ints, cell_sums: Floats, cells: Ints) -> None:
        """Do ``self[slots, depths] += cell_sums[cells]``, where a slot may come many times."""
        for block, chosen, rows in self._by_block(slots):
            by_domain_and_depth = block.reshape(-1, SUM_COLUMNS)  # a view
            add_rows(by_domain_and_depth, rows * len(COUNTS) + depths[chosen], cell_sums, cells[chosen])

    def take(self, slots: Ints) -> Floats:
        """Return a copy of some domains."""
        taken = np.empty((len(slots), *_DOMAIN_SHAPE))
        for block, chosen, rows in self._by_block(slots):
            taken[chosen] = block[rows]
        return taken

    def merge(self, slots: Ints, into: Ints) -> None:
        """Do ``self[into] += self[slots]``, where no slot comes twice."""
        addends = self.take(slots)
        for block, chosen, rows in self._by_block(into):
            block[rows] += addends[chosen]

    def add_up(self, slots: Ints, targets: Ints, target_count: int) -> Floats:
        """Return a plain array of ``target_count`` domains, in which each of ``slots`` is added to its target."""
        # Adding in the order of the slots makes the rounding the same, however they are split into blocks.
        order = np.argsort(slots, kind="stable")
        slots, targets = slots[order], targets[order]
        totals = np.zeros((target_count, *_DOMAIN_SHAPE))
        for block, chosen, rows in self._by_block(slots):
            add_rows(totals.reshape(target_count, -1), targets[chosen], block.reshape(_BLOCK_LENGTH, -1), rows)
        return totals

    def has_adult_weight(self) -> bool:
        """Say whether any domain has an adult with a positive weight."""
        return any(block[:, VOT:, FULL_WEIGHT].any() for block in self._blocks)

    def _by_block(self, slots: Ints) -> Iterator[tuple[Floats, Ints, Ints]]:
        """Yield each block that has any of ``slots``, with their positions in ``slots`` and their rows in the block."""
        block_of, row_of = np.divmod(slots, _BLOCK_LENGTH)
        for number, block in enumerate(self._blocks):
            chosen = np.flatnonzero(block_of == number)
            if chosen.size:
                yield block, chosen, row_of[chosen]
