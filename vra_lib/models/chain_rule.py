"""Carry a block of areas' derivatives to the parameters, inside a kernel."""

from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import summing


@summing
def add_derivatives(
    first: Floats,
    second: Floats,
    size: int,
    multipliers: Floats,
    start: int,
    acts_on: Ints,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Add the areas from ``start`` to ``gradient`` and ``hessian``.

    An area's likelihood depends on a few *features*, such as its linear predictor, and each parameter adds its
    own value times a multiplier to one feature.

    Parameters
    ----------
    first, second
        Derivatives by feature, with a column for each of ``size`` areas. ``second`` is a packed lower triangle.
    multipliers : (parameters, all areas)
        A coefficient's are its covariate.
    acts_on : (parameters,)
        Each parameter's feature. It must never decrease.
    """
    for row in range(len(acts_on)):
        own, slopes, total = multipliers[row, start:], first[acts_on[row]], 0.0
        for area in range(size):
            total += own[area] * slopes[area]
        gradient[row] += total
        for column in range(row + 1):
            pair = acts_on[row] * (acts_on[row] + 1) // 2 + acts_on[column]
            other, bends, total = multipliers[column, start:], second[pair], 0.0
            for area in range(size):
                total += own[area] * other[area] * bends[area]
            hessian[row, column] += total
            hessian[column, row] = hessian[row, column]
