"""What a law says, as a value that is read from a file in ``params/laws/``."""

from functools import cache
from typing import Self

import numpy as np
from pydantic import Field

from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.resources import bundled_yaml
from vra_lib.support.settings import Settings

#: An area with under this share of the fewest people who could cover it fails both size tests, however it is rounded.
_FAR_SHORT = 0.8


class Thresholds(Settings):
    """What a value must exceed. The two rates are percentages."""

    percent: float = Field(ge=0, le=100)
    count: float = Field(ge=0)
    national_illiteracy: float = Field(ge=0, le=100)


class Law(Settings):
    """A law's tests, its rounding, its legal units, and the routes by which one area covers another.

    ``params/laws/section-203.yaml`` explains each field.
    """

    thresholds: Thresholds
    percent_decimals: int = Field(ge=0, le=4)
    towns_replace_counties: bool
    through_state: bool
    through_tribal_areas: bool

    def with_thresholds(self, thresholds: Thresholds) -> Self:
        """Return the same law with other thresholds."""
        return self.model_copy(update={"thresholds": thresholds})

    def fewest(self, base: Floats) -> Floats:
        """Return the fewest limited-English citizens that could cover areas with ``base`` adult citizens."""
        by_percent = base * self.thresholds.percent / 100
        return np.maximum(np.fmin(by_percent, self.thresholds.count), 1)

    def within_reach(self, lep: Floats, base: Floats) -> Bools:
        """Say where ``lep`` limited-English citizens might pass a size test.

        This is a generous screen, which saves the work of testing the many areas that fall far short.
        """
        return lep + 1 >= _FAR_SHORT * self.fewest(base)


@cache
def section_203() -> Law:
    """Return Section 203 of the Voting Rights Act, with the thresholds of 2021."""
    return Law.model_validate(bundled_yaml("laws/section-203.yaml"))
