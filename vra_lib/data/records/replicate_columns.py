"""Find a file's columns of replicate weights, and check that they are what they seem."""

from collections.abc import Sequence

import numpy as np

from vra_lib.data.files import Table
from vra_lib.data.records.replicates import BUILT_NOTICE, REPLICATES
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt, Notice

#: So few numbered columns, such as weight1 and weight2, are not taken for a set of replicates gone wrong.
_FEW_NUMBERED = 3
#: About this many people of a batch are looked at to tell factors from weights.
_PEOPLE_LOOKED_AT = 50


def find_replicates(table: Table, replicates: Sequence[str], stems: Sequence[str]) -> Table:
    """Return the table with its replicate weights under the keys ``replicates``, whatever it calls them.

    It may number them after any of ``stems``, in any of the usual ways: ``pwgtp1``, ``pwgtp_01`` or ``pwgtp_rep1``.
    """
    if set(replicates) & set(table.keys):
        usual_stem = replicates[0].removesuffix("1").rstrip("_")
        key_of_number = table.numbered(usual_stem)
    else:
        key_of_number = max((table.numbered(stem) for stem in stems), key=len)
        if set(key_of_number) != set(range(1, REPLICATES + 1)):
            if len(key_of_number) > _FEW_NUMBERED:
                sentence = (
                    f"{table.name} has {len(key_of_number)} columns that look like replicate weights "
                    f"({listed(key_of_number.values(), 2)}), but the method takes those numbered 1 to {REPLICATES}. "
                    "They were not used, so the standard errors are not the survey's own."
                )
                table.notices.add(Doubt("replicates-not-used", sentence))
            return table
    if max(key_of_number) > REPLICATES:
        sentence = (
            f"{table.name} has replicate weights up to {max(key_of_number)}. Only the first {REPLICATES} were used, "
            "with the ACS's formula, so the standard errors may be wrong."
        )
        table.notices.add(Doubt("too-many-replicates", sentence))
    aliases = {key_of_number[number]: key for number, key in enumerate(replicates, 1) if number in key_of_number}
    return table.with_aliases(aliases)


def check_replicates(table: Table, replicates: Sequence[str], household: str) -> list[Notice]:
    """Require all the replicate weights or, if there are none, the ``household`` column. Return any notice."""
    present = {name.lower() for name in replicates} & set(table.keys)
    if present:
        table.require(replicates, f"a file with replicate weights (it has {len(present)} of {len(replicates)})")
        return []
    table.require([household], "a file without replicate weights")
    return [BUILT_NOTICE]


def are_factors(full: Floats, replicates: Sequence[np.ndarray]) -> bool:
    """Say whether the replicate columns hold factors to multiply the ``full`` weight by, and not weights.

    A person's replicate weights average about their full weight, and their replicate factors about 1.
    """
    step = len(full) // _PEOPLE_LOOKED_AT + 1
    person_means = np.mean([replicate[::step] for replicate in replicates], axis=0)
    near_one = np.median(np.abs(person_means - 1)) < 0.15
    far_from_full = np.median(np.abs(person_means - full[::step])) > 0.3
    return bool(near_one and far_from_full)


def replicate_doubts(name: str, full: float, squares: float, replicates: Floats, *, vary: bool) -> list[Notice]:
    """Warn if a source's replicate weights do not ``vary``, or are not on the scale of its full weight.

    ``full``, ``squares`` and ``replicates`` are its totals of the full weight, of its square, and of each replicate.
    """
    if not full:
        return []
    if not vary:
        sentence = f"{name}: the replicate weights all equal the full weight, so standard errors come out as 0."
        return [Doubt("replicates-all-equal", sentence)]
    ratios = replicates / full
    # The total's relative standard error is roughly sqrt(sum of w^2) / sum of w. Allow six of those, and a tenth.
    tolerance = 0.1 + 6 * np.sqrt(squares) / full
    astray = np.flatnonzero(np.abs(ratios - 1) > tolerance)
    if not astray.size:
        return []
    first = astray[0]
    sentence = (
        f"{name}: {astray.size} of the {REPLICATES} replicate weights do not add up to about what the full "
        f"weight does: number {first + 1} adds up to {ratios[first]:.3g} times as much. If one weight is "
        "rescaled, all must be. As they stand, the standard errors are far too large."
    )
    return [Doubt("replicates-off-scale", sentence)]
