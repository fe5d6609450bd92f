"""What each person in public microdata answered, freed of any one file's codes."""

from dataclasses import dataclass

from vra_lib.data.records.memberships import Memberships
from vra_lib.support.arrays import Bools, Floats

#: The groups whose language has a line of its own in the Census Bureau's published tables.
GROUPS_WITH_LANGUAGE = ("hispanic", "chinese", "korean", "vietnamese", "filipino")


@dataclass(frozen=True)
class Answers:
    """The decoded items of a batch of people. Each array has a value for each person.

    An optional item is None if the file does not have it, and NaN for a person to whom it does not apply.

    Attributes
    ----------
    other_language
        Speaks a language other than English at home.
    limited_english
        Speaks English less than "very well".
    poor_english
        Speaks English less than "well".
    white
        White alone.
    aian
        American Indian or Alaska Native, alone or with another race.
    races
        The groups that the detailed race codes put each person in.
    identified
        The groups that those codes can identify.
    income_to_poverty
        Income as a percentage of the poverty line.
    person_number
        The person's place in the household, where the householder is 1.
    speaks
        For each of ``GROUPS_WITH_LANGUAGE``, who speaks its language at home. It is read only on request.
    """

    age: Floats
    citizen: Bools
    foreign_born: Bools
    other_language: Bools
    limited_english: Bools
    poor_english: Bools
    under_fifth_grade: Bools
    no_college: Bools
    hispanic: Bools
    white: Bools
    aian: Bools
    races: Memberships
    identified: frozenset[str]
    entry_year: Floats | None = None
    income_to_poverty: Floats | None = None
    person_number: Floats | None = None
    group_quarters: Bools | None = None
    female: Floats | None = None
    speaks: dict[str, Bools] | None = None
