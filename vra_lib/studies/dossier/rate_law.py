"""What a fitted model expects of an area's rate, and of its count of successes, before its sample is seen."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, betaincinv, expit, ndtr, softmax

from vra_lib.support.arrays import Floats

#: Gauss-Hermite quadrature, for a mean over the standard normal law. The weights do not add up to 1.
_NORMAL_NODES, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
#: An even grid of t. The points sinh(t) lie close together near 0 and reach to about 12 either way, far enough for the
#: long tail that the logit of a beta variable has after a count of 0.
_SINH_GRID = np.linspace(-3.2, 3.2, 65)


@dataclass(frozen=True)
class RateLaw:
    """The distribution of each area's rate before its sample is seen: logit-normal, or beta if ``tau`` is finite.

    Attributes
    ----------
    linear : (areas,)
        The linear predictor, on the logit scale.
    sd
        In the logit-normal law, the rate is expit(``linear`` + ``sd`` z), for a standard normal z.
    tau
        In the beta law, the rate has the mean expit(``linear``), and its two shapes add up to this precision.
    """

    linear: Floats
    sd: float = 0.0
    tau: float = np.inf

    @property
    def is_beta(self) -> bool:
        """Whether the law is the beta, and not the logit-normal."""
        return not np.isinf(self.tau)

    @property
    def width(self) -> Floats:
        """The standard deviation of the rate's logit: ``sd`` itself, or for the beta law that of the delta method."""
        beta_variance = 1 / (self.tau * expit(self.linear) * expit(-self.linear))  # 0 if tau is infinite
        return np.sqrt(self.sd**2 + beta_variance)

    @property
    def mean(self) -> Floats:
        """Each area's expected rate, which is its synthetic estimate."""
        rates_at_nodes = expit(self.linear + self.sd * _NORMAL_NODES[:, None])  # (nodes, areas)
        return rates_at_nodes.T @ _NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum()

    def select(self, keep: np.ndarray) -> "RateLaw":
        """Return the law of some areas."""
        return RateLaw(self.linear[keep], self.sd, self.tau)

    def rates(self, scores: Floats) -> Floats:
        """Return the rates (..., areas) at the same quantiles of this law as ``scores`` are of the standard normal."""
        if self.is_beta:
            shape_a, shape_b = self._beta_shapes
            return betaincinv(shape_a, shape_b, ndtr(scores))
        return expit(self.linear + self.sd * scores)

    def below(self, logits: Floats) -> Floats:
        """Return the chance that the rate's logit is below ``logits`` (..., areas)."""
        if self.is_beta:
            shape_a, shape_b = self._beta_shapes
            return betainc(shape_a, shape_b, expit(logits))
        return ndtr((logits - self.linear) / self.sd)

    def at_most(self, successes: Floats, trials: Floats) -> Floats:
        """Return each area's chance of no more than so many ``successes`` in its ``trials``. Both are whole numbers.

        At a rate p, the binomial chance of at most y successes in m trials is the chance that p < B, where B is a
        Beta(y + 1, m - y) variable. Here p is random too. So P(p < B) is an average over p of B's distribution
        function, or over B of p's. The average is taken over the narrower of the two, because the other's distribution
        function is then smooth across it, and few points are enough.
        """
        chance = np.where(successes >= trials, 1.0, 0.0)  # the answer wherever it is certain
        is_uncertain = (successes >= 0) & (successes < trials)
        shape_a = np.maximum(successes + 1, 1)
        shape_b = np.maximum(trials - successes, 1)
        beta_width = _logit_width(shape_a, shape_b)

        narrow = is_uncertain & (self.width <= beta_width)
        chance[narrow] = self.select(narrow)._average_over_rate(shape_a[narrow], shape_b[narrow])
        wide = is_uncertain & (self.width > beta_width)
        chance[wide] = self.select(wide)._average_over_beta(shape_a[wide], shape_b[wide])
        return chance

    def _average_over_rate(self, shape_a: Floats, shape_b: Floats) -> Floats:
        """Return P(rate < B), for B ~ Beta(``shape_a``, ``shape_b``), by Gauss-Hermite quadrature over the rate."""
        rates = self.rates(_NORMAL_NODES[:, None])  # (nodes, areas)
        beta_is_above = betainc(shape_b, shape_a, 1 - rates)
        return _NORMAL_WEIGHTS @ beta_is_above / _NORMAL_WEIGHTS.sum()

    def _average_over_beta(self, shape_a: Floats, shape_b: Floats) -> Floats:
        """Return P(rate < B), for B ~ Beta(``shape_a``, ``shape_b``), by a sum over a grid of B's logit.

        The logit x has a density in proportion to exp(a x) / (1 + exp(x))^(a + b), with its mode at log(a / b). The
        grid is that mode plus sinh(t) widths, so each point's weight is the density times the Jacobian cosh(t).
        """
        mode = np.log(shape_a / shape_b)
        logits = mode + _logit_width(shape_a, shape_b) * np.sinh(_SINH_GRID)[:, None]  # (points, areas)
        log_density = shape_a * logits - (shape_a + shape_b) * np.logaddexp(0, logits)
        log_jacobian = np.log(np.cosh(_SINH_GRID))[:, None]
        weights = softmax(log_density + log_jacobian, axis=0)
        return (weights * self.below(logits)).sum(axis=0)

    @property
    def _beta_shapes(self) -> tuple[Floats, Floats]:
        return self.tau * expit(self.linear), self.tau * expit(-self.linear)


def _logit_width(shape_a: Floats, shape_b: Floats) -> Floats:
    """Return, roughly, the standard deviation of the logit of a beta variable with these shapes."""
    return np.sqrt(1 / shape_a + 1 / shape_b)
