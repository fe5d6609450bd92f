"""Methods' estimates beside a known truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import pandas as pd

from vra_lib.reporting.figures import calibration as figures
from vra_lib.studies import validation
from vra_lib.studies.real_samples import Population, Split
from vra_lib.studies.validation import Contender
from vra_lib.studies.worlds import World, chosen_worlds


@dataclass(frozen=True)
class Trials:
    """Samples of populations whose truth is known, each estimated by several methods. A *trial* is one sample.

    To score a model of your own, use ``vra_lib.score``.

    Attributes
    ----------
    rows
        One for each ``seed``, ``method`` and domain: its estimates, the truth, whether it is ``covered`` and ``truly``
        so, and whether each interval held (``lep_held``, ``ill_rate_held``).
    """

    rows: pd.DataFrame

    #: The official and the calibrated method, by label. Direct estimates are always scored too.
    METHODS: ClassVar[Mapping[str, Contender]] = validation.METHODS
    #: The calibrated method ``As chosen``, and with each of its choices made another way.
    CANDIDATES: ClassVar[Mapping[str, Contender]] = validation.CANDIDATES
    #: The upper ends of the classes of sample size.
    SIZE_CLASSES: ClassVar[Sequence[int]] = validation.CLASSES

    @classmethod
    def on_nations(
        cls, fraction: float, seeds: Sequence[int], methods: Mapping[str, Contender], groups: Sequence[str] = ()
    ) -> Self:
        """Build a synthetic nation for each seed, at this ``fraction`` of full size, and sample it once."""
        return cls(pd.concat([validation.trial(fraction, seed, methods, groups) for seed in seeds], ignore_index=True))

    @classmethod
    def in_world(cls, world: World | Population, fraction: float, seed: int, groups: Sequence[str] = ()) -> Self:
        """Try the two methods on one sample of one of the :meth:`worlds`, or of a :meth:`real_population`."""
        tabulation, truth = world.sample(fraction, seed)
        return cls(validation.compare(tabulation, truth, seed, cls.METHODS, groups))

    @staticmethod
    def worlds(names: str) -> dict[str, World]:
        """Return nations that break the model's assumptions: those named, with commas between them, or ``all``."""
        return chosen_worlds(names)

    @staticmethod
    def real_population(pums_folder: str) -> Population:
        """Take the records of PUMS files for a whole population. Its ``groups()`` are those large enough to score."""
        return Population.read(pums_folder)

    @staticmethod
    def held_out(pums_folder: str, seeds: Sequence[int], methods: Mapping[str, Contender]) -> pd.DataFrame:
        """Fit a fifth of the real households, and return the ``mse`` of the Hispanic LEP share in the others."""
        return Split.read(pums_folder).score(seeds, methods)

    def of_method(self, method: str) -> Self:
        """Return one method's rows."""
        return type(self)(self.rows[self.rows["method"] == method])

    def scores(self) -> pd.DataFrame:
        """Return the root mean squared errors, wrong determinations and coverage, by ``method`` and ``seed``."""
        return validation.scores_by_sample(self.rows)

    @staticmethod
    def mean_scores(scores: pd.DataFrame) -> pd.DataFrame:
        """Average each method's scores over the seeds, with each one's Monte Carlo error in a column ``_se``."""
        return validation.with_monte_carlo_errors(scores, ["method"])

    def reliability(self) -> pd.DataFrame:
        """Class the ``domains`` by ``p_covered``. Return its mean (``stated``) and the share covered (``found``)."""
        return validation.reliability(self.rows)

    def misses(self, estimate: str, by: Sequence[str]) -> pd.DataFrame:
        """Return how often intervals of ``lep`` or ``ill_rate`` ``held`` the truth, or had it ``above`` or ``below``.

        The rows are classed ``by`` their columns, or by sample ``size``.
        """
        return validation.misses(self.rows, estimate, by)

    def decisions(self) -> pd.Series:
        """Return each method's wrong determinations, and the ``Brier`` score of ``p_covered``, in a mean sample."""
        return validation.decisions(self.rows)

    @staticmethod
    def draw_coverage(rows: pd.DataFrame) -> None:
        """Draw ``lep_held`` and ``ill_rate_held``, with their ``_se``, by ``method`` and class of ``size``."""
        figures.coverage(rows)
