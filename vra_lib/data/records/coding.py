"""Number the combinations that occur in columns of small whole numbers."""

import numpy as np
import pandas as pd

from vra_lib.support.arrays import Ints
from vra_lib.support.compiling import EXACT, kernel

#: With more possible pairs than this, a hash table is faster than a table of them all.
_LARGEST_TABLE = 1 << 20


def distinct_pairs(first: Ints, second: Ints, second_count: int) -> tuple[Ints, Ints, Ints]:
    """Number the distinct pairs in two columns, in order of appearance. ``second`` is from 0 to under ``second_count``.

    Returns each row's pair number, and then for each pair its first part and its second. So the columns
    ``[7, 7, 3, 7]`` and ``[0, 1, 0, 0]`` give ``[0, 1, 2, 0]``, ``[7, 7, 3]`` and ``[0, 1, 0]``.
    """
    keys = first * second_count + second
    possible_keys = (int(first.max()) + 1) * second_count
    if possible_keys <= _LARGEST_TABLE:
        pair_of_row, distinct_keys = _factorize_in_place(keys, possible_keys)
    else:
        pair_of_row, distinct_keys = pd.factorize(keys)
    first_parts, second_parts = np.divmod(distinct_keys, second_count)
    return pair_of_row, first_parts, second_parts


@kernel("tabulating", EXACT)
def _factorize_in_place(keys: Ints, possible_keys: int) -> tuple[Ints, Ints]:
    """Do as ``pd.factorize``: replace each key by its number, and return those with the distinct keys."""
    # Ranks count from 1, so that the 0 of a fresh table means "not seen yet".
    rank_of_key = np.zeros(possible_keys, np.int32)
    distinct_keys = np.empty_like(keys)
    count = 0
    for row, key in enumerate(keys):
        if rank_of_key[key] == 0:
            distinct_keys[count] = key
            count += 1
            rank_of_key[key] = count
        keys[row] = rank_of_key[key] - 1
    return keys, distinct_keys[:count]
