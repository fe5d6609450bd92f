"""The kinds of area. All that differs from one kind to another is in the table ``KINDS``."""

from dataclasses import dataclass
from enum import Enum, auto

import pandas as pd

from vra_lib.data.groups import ALL_AIAN, EVERYONE
from vra_lib.support.arrays import Bools

#: The values of the column ``geo_type``.
STATE = "state"
COUNTY = "county"
MCD = "mcd"
PUMA = "puma"
AIA = "aia"
ANRC = "anrc"


class Role(Enum):
    """What a kind of area is to a law."""

    STATE = auto()
    #: A unit that runs elections, or that stands in for one.
    JURISDICTION = auto()
    #: It runs no elections under the Act, but may cover the jurisdictions that it touches.
    TRIBAL_AREA = auto()


@dataclass(frozen=True)
class Kind:
    """A kind of area.

    Attributes
    ----------
    key, label
        Its ``geo_type`` in a table, and its name on a page.
    digits
        The length of a whole identifier, with the two digits of the state if the area is ``within_state``.
    geography
        Kinds of one geography are estimated together, in one model.
    summary_level, level
        Its number and its name in the Census Bureau's files.
    denominator
        The key of the total whose adult citizens a group is a percentage of.
    stand_in
        Whether it is only an area of the survey, to which a law is applied for want of real jurisdictions.
    """

    key: str
    label: str
    role: Role
    digits: int
    geography: str
    summary_level: str
    level: str
    within_state: bool = True
    denominator: str = EVERYONE
    stand_in: bool = False


#: The order is that of the rows in every output. It also seeds each geography's draws, so add a new kind at the end.
KINDS = {
    kind.key: kind
    for kind in (
        Kind(STATE, "State", Role.STATE, digits=2, geography=STATE, summary_level="040", level="State"),
        Kind(
            COUNTY, "County", Role.JURISDICTION, digits=5, geography="jurisdiction", summary_level="050", level="County"
        ),
        Kind(MCD, "MCD", Role.JURISDICTION, digits=7, geography="jurisdiction", summary_level="060", level="MCD"),
        Kind(
            PUMA, "PUMA", Role.JURISDICTION, digits=7, geography=PUMA, summary_level="795", level="PUMA", stand_in=True
        ),
        Kind(
            AIA,
            "AIA",
            Role.TRIBAL_AREA,
            digits=4,
            geography=AIA,
            summary_level="250",
            level="AIAN",
            within_state=False,
            denominator=ALL_AIAN,
        ),
        Kind(
            ANRC,
            "ANRC",
            Role.TRIBAL_AREA,
            digits=7,
            geography=ANRC,
            summary_level="230",
            level="ANRC",
            denominator=ALL_AIAN,
        ),
    )
}

# The rest are views of that table.
GEO_TYPES = tuple(KINDS)
JURISDICTIONS = tuple(key for key, kind in KINDS.items() if kind.role is Role.JURISDICTION)
TRIBAL_AREAS = tuple(key for key, kind in KINDS.items() if kind.role is Role.TRIBAL_AREA)
GEO_LABELS = {key: kind.label for key, kind in KINDS.items()}
ID_DIGITS = {key: kind.digits for key, kind in KINDS.items()}
#: The kind that each of the Bureau's summary levels stands for.
SUMMARY_LEVELS = {kind.summary_level: key for key, kind in KINDS.items()}
#: Each kind's geography, and each geography's kinds.
GEOGRAPHY_OF = {key: kind.geography for key, kind in KINDS.items()}
GEOGRAPHIES = {
    geography: tuple(key for key in KINDS if GEOGRAPHY_OF[key] == geography) for geography in GEOGRAPHY_OF.values()
}


def kind_of_geography(geography: str) -> Kind:
    """Return a geography's first kind. Its other kinds have the same role and denominator."""
    return KINDS[GEOGRAPHIES[geography][0]]


def geography_label(geography: str) -> str:
    """Name the areas of a geography, in the plural: ``Jurisdictions``, ``PUMAs``."""
    return GEO_LABELS.get(geography, geography.capitalize()) + "s"


def is_split_puma(geo_ids: pd.Series) -> Bools:
    """Mark the identifiers, such as ``3500100-2010``, of PUMAs that hold only some years of a sample.

    A 5-year file that spans two censuses splits each PUMA by period. Such a part is never covered.
    """
    return geo_ids.str.contains("-", regex=False).to_numpy(bool)
