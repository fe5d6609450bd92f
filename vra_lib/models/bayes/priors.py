"""The priors of E.2, and the unconstrained coordinates in which the fast route samples.

Those coordinates are the coefficients, the logarithms of the three standard deviations, and the inverse
hyperbolic tangents of three partial correlations: 1:2, 1:3, and 2:3 given 1. The last three are called *angles*.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vra_lib.support.arrays import Floats

SdPrior = Literal["half-cauchy", "exponential"]
#: Where the coefficients, the log sds and the transformed partial correlations lie among those coordinates.
COEFFICIENTS, LOG_SDS, ANGLES = slice(None, -6), slice(-6, -3), slice(-3, None)


@dataclass(frozen=True)
class Priors:
    """Normal on each standardised coefficient, LKJ on the correlations, and ``sd`` on each standard deviation.

    The paper names the families. The half-Cauchy's scale and the LKJ shape are those of the Stan guide that it cites.
    """

    sd: SdPrior = "half-cauchy"
    coefficient_sd: float = 10.0
    cauchy_scale: float = 2.5
    lkj_shape: float = 2.0

    def log_density(self, points: Floats) -> Floats:
        """Return the log-density of ``points`` (..., all) in the unconstrained coordinates, up to a constant."""
        coefficients, log_sd, angles = points[..., COEFFICIENTS], points[..., LOG_SDS], points[..., ANGLES]
        of_coefficients = -((coefficients / self.coefficient_sd) ** 2).sum(axis=-1) / 2
        sd = np.exp(log_sd)
        of_sd = -sd if self.sd == "exponential" else -np.log1p((sd / self.cauchy_scale) ** 2)
        of_log_sd = of_sd + log_sd  # with the Jacobian of the logarithm
        # Under LKJ the partial correlations are independent, each a symmetric beta stretched over (-1, 1). If its
        # shape is s, its angle has a density proportional to cosh(angle)**(-2 s).
        of_angles = -2 * self.partial_shapes * np.logaddexp(angles, -angles)
        return (of_log_sd + of_angles).sum(axis=-1) + of_coefficients

    @property
    def partial_shapes(self) -> Floats:
        """The beta shapes of the three partial correlations."""
        return self.lkj_shape + np.array([0.5, 0.5, 0.0])


def to_parameters(points: Floats) -> Floats:
    """Return the likelihood's parameters, with the factor A, from unconstrained ``points`` (..., all)."""
    sd1, sd2, sd3 = np.moveaxis(np.exp(points[..., LOG_SDS]), -1, 0)
    # Each c is a partial correlation, and each s is the root of 1 - c**2.
    c12, c13, c23 = np.moveaxis(np.tanh(points[..., ANGLES]), -1, 0)
    s12, s13, s23 = np.moveaxis(1 / np.cosh(points[..., ANGLES]), -1, 0)
    factor = [
        sd1,
        sd2 * c12, sd2 * s12,
        sd3 * c13, sd3 * s13 * c23, sd3 * s13 * s23,
    ]  # fmt: skip
    return np.concatenate([points[..., COEFFICIENTS], np.stack(factor, axis=-1)], axis=-1)
