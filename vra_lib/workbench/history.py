"""One group over several periods, and Franco's temporal model of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from vra_lib.models.temporal import comparison, structures
from vra_lib.models.temporal.fitting import Sampler, TemporalFit
from vra_lib.models.temporal.panel import Link
from vra_lib.reporting.figures import temporal as figures
from vra_lib.studies import history, temporal


class History(history.History):
    """A group in every area where any of several runs sampled it. Make one with ``History.of(runs, lmg)``.

    It has the ``areas``, the periods' ``labels``, any ``cautions``, its ``thinness``, and the runs' own
    ``estimates(column)`` by period and area. A *fit* comes from a :meth:`sampler`. It says whether it ``converged``,
    and has draws of the ``logits`` and the ``transition`` matrix.
    """

    #: The forms of the model, the full one first.
    STRUCTURES: ClassVar[tuple[str, ...]] = tuple(structures.STRUCTURES)
    #: The class of sample size of an area with no respondent in the last period.
    UNSAMPLED: ClassVar[str] = temporal.UNSAMPLED

    @property
    def has_covariates(self) -> bool:
        """Whether the runs have any covariate that the model can use."""
        return self.panel.design.shape[2] > 1

    def sampler(self, link: Link = "nested", *, covariates: bool = True) -> Sampler:
        """Return what samples the model, under the latest run's prior: call its ``fit(structure, draws=, seed=)``.

        The ``link`` is ``nested``, for the logits of the three stages' rates, or ``baseline``.
        """
        panel = self.panel if covariates else replace(self.panel, design=self.panel.design[..., :1])
        return Sampler(panel, link, self.runs[-1].info["parameters"]["bayes"]["prior"])

    @staticmethod
    def sampling(fits: Mapping[str, TemporalFit]) -> pd.DataFrame:
        """Return how each fit's chains behaved."""
        return temporal.sampling(fits)

    @staticmethod
    def dynamics(fit: TemporalFit) -> pd.DataFrame:
        """Return each stage's row of the transition matrix, and its innovation's sd and correlations."""
        return temporal.dynamics(fit)

    @staticmethod
    def assumption_tests(fit: TemporalFit) -> pd.DataFrame:
        """Return Wald's test, within a full model, of what each simpler one holds at 0."""
        return comparison.assumption_tests(fit)

    @staticmethod
    def rank(fits: Mapping[str, TemporalFit], rng: np.random.Generator) -> pd.DataFrame:
        """Score fits by their maximum ``loglik`` less their ``parameters``, and say how far each is ``behind``."""
        return comparison.rank_fits(fits, rng)

    @staticmethod
    def shared_effect_test(ranking: pd.DataFrame) -> pd.DataFrame:
        """Test one shared effect against the full model, by the likelihoods of :meth:`rank`."""
        return comparison.shared_effect_test(ranking)

    def last_period(self, fits: Mapping[str, TemporalFit], *, by_unit: bool = False) -> pd.DataFrame:
        """Return each place's last LEP share of adults: by each fit, ``direct``, by the ``run``, and any ``truth``.

        With ``by_unit`` the rows are the model's own areas, even where the runs report counties.
        """
        return temporal.last_period(self, fits, by_unit=by_unit)

    @staticmethod
    def root_mean_squares(errors: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
        """Return each column's root mean square in each class of size, and then over all sampled areas."""
        return temporal.root_mean_squares(errors, sizes)

    def forecast(self, fit: TemporalFit, rng: np.random.Generator) -> pd.DataFrame:
        """Return each place's expected counts in the next period, with 90% intervals of LEP, and ``p_covered``."""
        return temporal.forecast(self, fit, rng)

    def draw_paths(self, fit: TemporalFit, areas: np.ndarray, titles: Sequence[str], rng: np.random.Generator) -> None:
        """Draw the LEP shares of the ``areas`` at these positions: direct, fitted, and forecast one period on."""
        logits = np.concatenate([fit.logits, fit.forecast(rng)[:, None]], axis=1)[..., areas]
        direct = self.estimates("lep_direct") / self.estimates("vot")
        figures.paths(self.labels, titles, direct[:, areas], temporal.lep_shares(logits, fit.link))

    @staticmethod
    def draw_by_size(scores: pd.DataFrame, methods: Mapping[str, tuple[str, str]], measure: str) -> None:
        """Draw a table of :meth:`root_mean_squares`. ``methods`` gives each column's label and key in ``COLOURS``."""
        figures.by_size(scores, methods, measure)
