"""Check that each state's records stand for its whole population, or for whole parts of it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from vra_lib.data.geography import Area, all_states
from vra_lib.data.geography.kinds import ID_DIGITS, PUMA, STATE
from vra_lib.data.groups import EVERYONE, tabulated_keys
from vra_lib.data.records.makeup import Makeup
from vra_lib.data.records.microdata import census_of, without_census
from vra_lib.data.records.persons import POP, VOT
from vra_lib.data.tabulation.cells import FULL_WEIGHT, RECORDS, SQUARED_WEIGHT
from vra_lib.data.tabulation.tally import NO_ROW, Tally
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt, Notice
from vra_lib.support.resources import bundled_yaml

#: The censuses for which ``params/state_sizes.yaml`` has each state's people and its number of PUMAs.
_CENSUSES = (2010, 2020)
#: The earliest and the latest likely year of records that do not show theirs.
_EARLIEST_YEAR, _LATEST_YEAR = 2012, 2024
#: How far, in logarithms, a state may stray from the trend of its two censuses, and more for each year past the latest.
_TOLERANCE = 0.1
_TOLERANCE_PER_YEAR = 0.01
#: The least and the most that adults are of a state's people, and of those of fewer PUMAs than ``_MANY_PUMAS``.
_ADULTS_OF_STATE = (0.69, 0.84)
_ADULTS_OF_PUMA = (0.5, 0.95)
_MANY_PUMAS = 5
#: A PUMA is drawn with 100,000 people or more, and then grows or shrinks for ten years.
_SMALLEST_PUMA, _LARGEST_PUMA = 85_000, 320_000
#: A whole sample can miss a few small counties, but has this share of them.
_LEAST_SHARE_OF_COUNTIES = 0.8
_FRACTIONS = {2: "half", 5: "a fifth", 10: "a tenth", 100: "a hundredth"}


@dataclass(frozen=True)
class _Sample:
    """One state's records.

    The sums are over everyone or, if any children were left out, which does no harm, over adults alone.

    Attributes
    ----------
    places
        Its jurisdictions or PUMAs that have any.
    records, squared_weights, total_weight
        The number of records, the sum of their squared weights, and the sum of their weights.
    years, censuses
        Those of the whole survey, as in :class:`Period`.
    """

    code: str
    places: list[Area]
    makeup: Makeup
    has_children: bool
    records: float
    squared_weights: float
    total_weight: float
    years: Sequence[int]
    censuses: Sequence[int]

    @property
    def name(self) -> str:
        return all_states()[self.code].name

    @property
    def is_real(self) -> bool:
        """Whether the state's true size is known. The synthetic nation's states are not compared with any."""
        return self.code in _sizes()["states"]

    @property
    def is_of_pumas(self) -> bool:
        return self.places[0].geo_type == PUMA


class _Fault(NamedTuple):
    """A warning that may hold for several states: its ``code``, ``what`` is wrong, and the ``effect`` and remedy."""

    code: str
    what: str
    effect: str


class _Cause(NamedTuple):
    """The likely cause of weights that add up to the wrong total: a warning's ``code``, and its ``words``."""

    code: str
    words: str


class _Range(NamedTuple):
    """How many people the records should stand for: the ``least``, the ``most``, and the ``usual`` number."""

    least: float
    most: float
    usual: float


_COUNTY_CODES = _Fault(
    "county-codes-for-pumas",
    "the PUMA column holds county codes, not PUMAs",
    "Each is taken for a PUMA, and no crosswalk will fit. Give the PUMA's own code, such as 00100.",
)


def check_wholeness(tally: Tally, years: Sequence[int], censuses: Sequence[int]) -> tuple[dict[str, str], list[Notice]]:
    """Return a remark on each state that is there only in part, and the notices and warnings."""
    partial: dict[str, str] = {}
    states_by_fault: defaultdict[_Fault, list[str]] = defaultdict(list)
    totals_by_cause: defaultdict[_Cause, list[str]] = defaultdict(list)
    for sample in _samples(tally, years, censuses):
        part = None
        if sample.is_real and _are_county_codes(sample):
            states_by_fault[_COUNTY_CODES].append(sample.name)
        elif sample.is_real:
            part = _part_present(sample)
        if part is not None:
            partial[sample.code] = part
        is_partial = part is not None

        filters = _signs_of_filtering(sample, partial=is_partial)
        for fault in filters:
            states_by_fault[fault].append(sample.name)
        if sample.makeup.copies > 1:
            states_by_fault[_repeated_records(sample.makeup.copies)].append(sample.name)
        elif sample.is_real:
            ratio = _unexpected_ratio(sample, partial=is_partial)
            # A filter that has been named explains a low total.
            if ratio is not None and (ratio > 1 or not filters):
                totals_by_cause[_likely_cause(sample, ratio)].append(_total_in_words(sample, ratio, partial=is_partial))

    notices: list[Notice] = []
    for fault, names in states_by_fault.items():
        notices.append(Doubt(fault.code, f"In {listed(names)}, {fault.what}. {fault.effect}"))
    for cause, totals in totals_by_cause.items():
        notices.append(Doubt(cause.code, f"The weights add up to {listed(totals, 3, '; to ')}. {cause.words}"))
    if partial:
        notices.append(_partial_notice(partial))
    return partial, notices


def known_population(state: str, years: Sequence[int]) -> Floats | None:
    """Return a real state's people in the middle of ``years``, if it grows at the steady rate of its two censuses.

    Without any years, there are two values: those of the earliest and the latest likely year.
    """
    if state not in _sizes()["states"]:
        return None
    in_2010, in_2020 = _sizes()["states"][state]["people"]
    dates = np.array([np.mean(years)]) if years else np.array([_EARLIEST_YEAR, _LATEST_YEAR])
    decades = (dates - 2010) / 10
    return in_2010 * (in_2020 / in_2010) ** decades


def has_new_puma_codes(state: str, count: int) -> bool:
    """Say whether ``count`` codes are all of a state's PUMAs of 2020, and so cannot also be those of 2010."""
    if state not in _sizes()["states"] or state in _sizes()["same_puma_codes"]:
        return False
    return count == _puma_counts(state)[2020]


def _samples(tally: Tally, years: Sequence[int], censuses: Sequence[int]) -> list[_Sample]:
    """Sum the tally by state, in the order of their codes."""
    places_of_state = defaultdict(list)
    for area in tally.homes:
        places_of_state[area.state].append(area)
    samples = []
    for code, places in sorted(places_of_state.items()):
        rows = [tally.areas[area] for area in places]
        slots = tally.slots[rows, tabulated_keys().index(EVERYONE)]
        by_depth = tally.sums.take(slots[slots != NO_ROW]).sum(axis=0)
        sums = by_depth[VOT:].sum(axis=0)
        # Any cut by age drops the infants, so they show that none was made.
        has_children = bool(tally.makeups[code].ages[:2].any())
        if has_children:
            sums += by_depth[POP]
        samples.append(
            _Sample(
                code,
                places,
                tally.makeups[code],
                has_children,
                records=sums[RECORDS],
                squared_weights=sums[SQUARED_WEIGHT],
                total_weight=sums[FULL_WEIGHT],
                years=years,
                censuses=censuses,
            )
        )
    return samples


def _are_county_codes(sample: _Sample) -> bool:
    """Say whether what was read as PUMAs' codes are counties'.

    PUMAs are numbered from 00100. Counties are numbered from 001, mostly odd, and may follow the state's code.
    """
    if not sample.is_of_pumas:
        return False
    codes = [int(without_census(puma).geo_id[ID_DIGITS[STATE] :]) for puma in sample.places]
    if min(codes) < 100:
        return True
    all_start_with_state = all(code // 1000 == int(sample.code) for code in codes)
    last_three_digits = [code % 1000 for code in codes]
    return all_start_with_state and any(county < 100 and county % 2 == 1 for county in last_three_digits)


def _puma_counts(state: str) -> dict[int, int]:
    """Return a real state's number of PUMAs under each census."""
    return dict(zip(_CENSUSES, _sizes()["states"][state]["pumas"], strict=True))


def _pumas_present(sample: _Sample) -> tuple[int, int]:
    """Return how many of the latest census's PUMAs the records have, and how many the state has.

    Where the census is not known, the state is taken to have the smaller of its two numbers.
    """
    latest = max(sample.censuses, default=0)
    of_latest = [puma for puma in sample.places if census_of(puma) in (None, latest)]
    present = len(of_latest) if of_latest else len(sample.places)
    counts = _puma_counts(sample.code)
    return present, counts.get(latest, min(counts.values()))


def _part_present(sample: _Sample) -> str | None:
    """Say what part of a real state the records hold, or return None if they seem to hold all of it."""
    if sample.is_of_pumas:
        present, whole = _pumas_present(sample)
        return f"{present} of its {whole} PUMAs" if present < whole else None
    # Where MCDs are the jurisdictions, they outnumber the counties, so this holds for them too.
    if len(sample.places) >= _LEAST_SHARE_OF_COUNTIES * _sizes()["states"][sample.code]["counties"]:
        return None
    ratio = _unexpected_ratio(sample, partial=False)
    has_too_few_people = ratio is not None and ratio < 1
    return f"{len(sample.places)} of its jurisdictions" if has_too_few_people else None


def _signs_of_filtering(sample: _Sample, *, partial: bool) -> list[_Fault]:
    """Return a fault for each kind of adult that the records should have, and do not."""
    remedy = "Give the records unfiltered; only children may be left out."
    absences = sample.makeup.absences(partial=partial)
    return [_Fault("records-filtered", absence.who, f"{absence.effect} {remedy}") for absence in absences]


def _repeated_records(copies: int) -> _Fault:
    return _Fault(
        "records-repeated",
        f"every record seems to be repeated, and to come {copies} times",
        "Counts are too large by that factor, unless the weights were divided. Remove the repeats.",
    )


def _expected_total(sample: _Sample, *, partial: bool) -> _Range:
    """Return what a real state's weights should add up to. If it is ``partial``, that is for the PUMAs present."""
    population = known_population(sample.code, sample.years)
    assert population is not None
    least, most, usual = population.min(), population.max(), population.mean()
    least_adult_share, most_adult_share = _ADULTS_OF_STATE
    if partial:
        # Both the PUMAs that are present and those that are absent must be of a possible size.
        present, whole = _pumas_present(sample)
        absent = whole - present
        least = max(present * _SMALLEST_PUMA, least - absent * _LARGEST_PUMA)
        most = min(present * _LARGEST_PUMA, most - absent * _SMALLEST_PUMA)
        usual = usual * present / whole
        if present < _MANY_PUMAS:
            least_adult_share, most_adult_share = _ADULTS_OF_PUMA
    if sample.has_children:
        return _Range(least, most, usual)
    return _Range(least * least_adult_share, most * most_adult_share, usual * np.mean(_ADULTS_OF_STATE))


def _unexpected_ratio(sample: _Sample, *, partial: bool) -> float | None:
    """Return a real state's total weight as a multiple of the usual one; None if it is near enough, or unknowable."""
    if not sample.total_weight or (partial and not sample.is_of_pumas):  # some jurisdictions may be of any size
        return None
    expected = _expected_total(sample, partial=partial)
    # The total of a subsample whose weights were scaled up is itself an estimate, with about this relative error.
    relative_error = np.sqrt(sample.squared_weights) / sample.total_weight
    years_past_latest = max(max(sample.years, default=0) - _LATEST_YEAR, 0)
    slack = np.exp(_TOLERANCE + _TOLERANCE_PER_YEAR * years_past_latest + 4 * relative_error)
    if expected.least / slack <= sample.total_weight <= expected.most * slack:
        return None
    return float(sample.total_weight / expected.usual)


def _total_in_words(sample: _Sample, ratio: float, *, partial: bool) -> str:
    """Return words like "417,000 people in New Mexico, about a fifth of the state's population"."""
    who = "people" if sample.has_children else "adults"
    whose = "those PUMAs'" if partial else "the state's"
    return f"{sample.total_weight:,.0f} {who} in {sample.name}, about {_ratio_in_words(ratio)} {whose} population"


def _ratio_in_words(ratio: float) -> str:
    """Return words like "100 times", "2.5 times", "half of" or "37% of"."""
    if ratio >= 10:
        return f"{ratio:,.0f} times"
    if ratio >= 1:
        return f"{ratio:.1f} times"
    for parts, fraction in _FRACTIONS.items():
        within_a_tenth = abs(np.log(ratio * parts)) < 0.1
        if within_a_tenth:
            return f"{fraction} of"
    return f"{100 * ratio:.2g}% of"


def _likely_cause(sample: _Sample, ratio: float) -> _Cause:
    """Guess why the weights add up to ``ratio`` times what they should."""
    too_large = "Every count is too large, so the rule of 10,000 is misapplied."
    too_small = "Every count is too small, so the rule of 10,000 is misapplied."
    if ratio > 30:
        words = f"They probably have implied decimals, as IPUMS's PERWT has two: divide them by 100. {too_large}"
        return _Cause("weights-with-implied-decimals", words)
    if ratio > 1:
        words = (
            f"Records were probably repeated by a merge, several samples joined, or the weights rescaled. {too_large}"
        )
        return _Cause("weights-too-large", words)
    mean_weight = sample.total_weight / sample.records
    if mean_weight < 2:
        words = f"They were probably divided, normalized or replaced by 1: give the survey's own weights. {too_small}"
        return _Cause("weights-normalized", words)
    words = (
        "The records are probably a subsample whose weights were not scaled up, a filtered extract, or one part of "
        f"a file. {too_small} If people were chosen by any trait, the percentages are wrong too."
    )
    return _Cause("weights-too-small", words)


def _partial_notice(partial: dict[str, str]) -> Notice:
    shown = listed((f"{all_states()[code].name} ({part})" for code, part in partial.items()), separator="; ")
    return Notice(
        "partial-states",
        f"The records hold only part of {shown}. Such a state's estimate is partial: it cannot show whether the "
        "whole state is covered, nor whether a place is covered through its state.",
    )


@cache
def _sizes() -> dict[str, Any]:
    return bundled_yaml("state_sizes.yaml")
