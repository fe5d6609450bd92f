"""Carry a block of areas' derivatives to the parameters, inside a kernel."""

from vra_lib.support.arrays import Floats, Ints
from vra_lib.support.compiling import inlined, summing


@inlined
def packed(row: int, column: int) -> int:
    """Return where an entry lies in a lower triangle that is stored row after row. ``column`` is at most ``row``."""
    return row * (row + 1) // 2 + column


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
    """Add the ``size`` areas that begin at ``start`` to ``gradient`` and ``hessian``.

    An area's likelihood depends on a few *features*, such as its linear predictor, and each parameter adds its
    own value times a multiplier to one feature.

    Parameters
    ----------
    first, second
        Derivatives by feature, with a column for each of ``size`` areas. ``second`` is a :func:`packed` lower triangle.
    multipliers : (parameters, all areas)
        A coefficient's are its covariate.
    acts_on : (parameters,)
        Each parameter's feature. It must never decrease.
    """
    for row in range(len(acts_on)):
        row_multipliers = multipliers[row, start:]
        slopes = first[acts_on[row]]
        total = 0.0
        for area in range(size):
            total += row_multipliers[area] * slopes[area]
        gradient[row] += total

        for column in range(row + 1):
            column_multipliers = multipliers[column, start:]
            curvatures = second[packed(acts_on[row], acts_on[column])]
            total = 0.0
            for area in range(size):
                total += row_multipliers[area] * column_multipliers[area] * curvatures[area]
            hessian[row, column] += total
            hessian[column, row] = hessian[row, column]
