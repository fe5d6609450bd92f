"""Direct variances, and the generalised variance function (GVF) of Maples (2011)."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from vra_lib.data.files import Source
from vra_lib.reporting.figures import calibration as figures
from vra_lib.studies import variance_functions
from vra_lib.variance import gvf
from vra_lib.variance.gvf import GvfData, GvfFit
from vra_lib.workbench.subject import Subject


@dataclass(frozen=True)
class Variances(GvfData):
    """Areas' direct variances, with what explains them.

    A *fit* is what :meth:`fit` returns. It has its ``data``, ``kappa``, ``loglik`` and ``parameters()``, whether it
    ``converged``, and ``areas``: each one's ``gvf``, ``df``, ``weight`` on its own variance, and ``smoothed`` variance.

    Attributes
    ----------
    variance
        Each area's direct variance.
    sample_size
        Its respondents, or responding households.
    rate_covariates
        Of the rate's logit. ``without("rate", name)`` drops one.
    size_covariates
        Of the logarithm of the effective sample size. ``without("size", name)`` drops one.
    direct_rate
        For counties, their direct rates.
    labels
        The columns that name them in a user's table.
    """

    direct_rate: pd.Series | None = None
    labels: pd.DataFrame | None = None

    #: The paper's estimates, by part and term. :meth:`simulate` draws from them.
    TABLE_2: ClassVar[Mapping[str, Mapping[str, float]]] = variance_functions.TABLE_2
    #: What :meth:`draw_panels` takes: ``Panel(x, y, x label, y label)``, perhaps with a ``line`` and a ``colour``.
    Panel: ClassVar[type[figures.Panel]] = figures.Panel

    @classmethod
    def read(cls, source: Source) -> Self:
        """Read a row for each county: its ``rate``, ``variance``, households ``hhct``, and any other predictors."""
        data, direct_rate = variance_functions.read_counties(source)
        return cls._of(data, direct_rate, variance_functions.county_labels(source))

    @classmethod
    def of_child_poverty(cls, pums_folder: str) -> Self:
        """Set up the paper's problem in the PUMAs of a folder of PUMS person files."""
        return cls._of(*variance_functions.child_poverty(pums_folder))

    @classmethod
    def simulate(cls, counties: int, rng: np.random.Generator) -> Self:
        """Draw counties from the paper's model. The three terms that he dropped are there, and have no effect."""
        data, direct_rate = variance_functions.simulated_counties(counties, rng)
        return cls._of(variance_functions.with_every_candidate(data, rng), direct_rate)

    @classmethod
    def of_subject(cls, subject: Subject) -> dict[str, Self]:
        """Return those of a run's group, by label: of its LEP rate, its illiteracy rate, and its adults."""
        return {label: cls._of(data) for label, data in variance_functions.group_variances(subject).items()}

    @classmethod
    def _of(cls, data: GvfData, direct_rate: pd.Series | None = None, labels: pd.DataFrame | None = None) -> Self:
        values = {field.name: getattr(data, field.name) for field in fields(GvfData)}
        return cls(**values, direct_rate=direct_rate, labels=labels)

    @property
    def can_be_fitted(self) -> bool:
        """Whether 15 variances or more are above zero."""
        return bool((self.variance > 0).sum() >= gvf.MIN_AREAS)

    def fit(self, kappa: float = gvf.KAPPA, *, rough: bool = False) -> GvfFit:
        """Maximise the likelihood with kappa held fixed. A ``rough`` search is quicker, and close enough for a test."""
        return gvf.fit_gvf(self, kappa, rough=rough)

    def search_kappa(self) -> pd.DataFrame:
        """Return the best ``loglik`` at enough values of ``kappa`` to find its maximum and its 95% interval."""
        return gvf.search_kappa(self)

    @staticmethod
    def removal_tests(fit: GvfFit) -> pd.DataFrame:
        """Return the likelihood-ratio ``statistic`` for dropping each covariate, by ``part`` and ``term``."""
        return gvf.removal_tests(fit)

    @staticmethod
    def draw_panels(panels: Mapping[str, figures.Panel]) -> None:
        """Draw scatter plots side by side, under their titles."""
        figures.scatters(panels)

    @staticmethod
    def draw_profile(profile: pd.DataFrame) -> None:
        """Draw the result of :meth:`search_kappa`."""
        figures.profile(profile)

    def draw_weights(self, fit: GvfFit) -> None:
        """Draw each area's degrees of freedom, and the weight on its direct variance."""
        figures.weights(self.sample_size, fit.areas)
