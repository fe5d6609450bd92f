"""Number the combinations that occur in columns of small whole numbers."""

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Ints
from vra_lib.support.compiling import EXACT, kernel

#: With more possible pairs than this, a hash table is faster than a table of them all.
_LARGEST_TABLE = 1 << 20


def distinct_pairs(first: Ints, second: Ints, second_count: int) -> tuple[Ints, Ints, Ints]:
    """Return each row's index among the distinct pairs, in order of appearance, and those pairs' two parts.

    ``second`` runs from 0 to under ``second_count``.
    """
    keys, possible = first * second_count + second, (int(first.max()) + 1) * second_count
    index, pairs = _number(keys, possible) if possible <= _LARGEST_TABLE else pd.factorize(keys)
    return index, *np.divmod(pairs, second_count)


@kernel("tabulating", EXACT)
def _number(keys: Ints, possible: int) -> tuple[Ints, Ints]:
    """Do as ``pd.factorize``, but overwrite the keys."""
    numbers, distinct, count = np.zeros(possible, np.int32), np.empty_like(keys), 0
    for row, key in enumerate(keys):
        if not numbers[key]:
            distinct[count] = key
            numbers[key] = count = count + 1
        keys[row] = numbers[key] - 1
    return keys, distinct[:count]
