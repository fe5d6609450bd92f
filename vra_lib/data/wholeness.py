"""Check that each state's records stand for its whole population, or for whole parts of it."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from vra_lib.data.geography import Area, all_states
from vra_lib.data.geography.kinds import JURISDICTIONS
from vra_lib.data.groups import EVERYONE, tabulated_keys
from vra_lib.data.records.makeup import Makeup
from vra_lib.data.tabulation.tally import Tally
from vra_lib.support.arrays import Floats
from vra_lib.support.errors import listed
from vra_lib.support.notices import Doubt
from vra_lib.support.resources import bundled_yaml

#: How far, in logarithms, a state may stray from the trend of its two censuses.
_TOLERANCE = 0.1
#: The least and the most that adults are of a state, and of a PUMA.
_ADULTS_OF_STATE, _ADULTS_OF_PUMA = (0.69, 0.84), (0.5, 0.95)
#: A PUMA is drawn with 100,000 people or more, and then grows or shrinks for ten years.
_PUMA_PEOPLE = (85_000, 320_000)
_UNKNOWN_YEARS = (2012, 2024)
_FRACTIONS = {2: "half", 5: "a fifth", 10: "a tenth", 100: "a hundredth"}


@dataclass(frozen=True)
class _Sample:
    """One state's records: their ``places``, and the weights' ``sums`` for children and adults (2, 3).

    The sums are of records, of squared weights and of weights.
    """

    code: str
    places: list[Area]
    sums: np.ndarray
    makeup: Makeup

    @property
    def has_children(self) -> bool:
        return bool(self.makeup.ages[:2].any())

    @property
    def counted(self) -> np.ndarray:
        """The sums for everyone, or for adults if any children were left out, which does no harm."""
        return self.sums.sum(axis=0) if self.has_children else self.sums[1]


def check_wholeness(tally: Tally, years: Sequence[int], censuses: Sequence[int]) -> tuple[dict[str, str], list[str]]:
    """Return a remark on each state that is there only in part, and the notices and warnings."""
    partial: dict[str, str] = {}
    findings: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    totals: defaultdict[str, list[str]] = defaultdict(list)
    for sample in _samples(tally):
        name, real = all_states()[sample.code].name, sample.code in _sizes()["states"]
        if real and _are_county_codes(sample):
            effect = "Each is taken for a PUMA, and no crosswalk will fit. Give the PUMA's own code, such as 00100."
            findings["the PUMA column holds county codes, not PUMAs", effect].append(name)
        elif real and (remark := _part(sample, years, censuses)):
            partial[sample.code] = remark
        absences = sample.makeup.absences(partial=sample.code in partial)
        for absence, effect in absences:
            findings[absence, f"{effect} Give the records unfiltered; only children may be left out."].append(name)
        if (copies := sample.makeup.copies) > 1:
            effect = "Counts are too large by that factor, unless the weights were divided. Remove the repeats."
            findings[f"every record seems to be repeated, and to come {copies} times", effect].append(name)
            continue
        ratio = _ratio(sample, years, censuses, sample.code in partial) if real else 0
        if ratio > 1 or (ratio and not absences):  # a filter that has been named explains a low total
            totals[_cause(ratio, sample)].append(_total_in_words(sample, ratio, sample.code in partial))
    messages: list[str] = [Doubt(f"In {listed(names)}, {what}. {effect}") for (what, effect), names in findings.items()]
    messages += [Doubt(f"The weights add up to {listed(own, 3, '; to ')}. {cause}") for cause, own in totals.items()]
    if partial:
        shown = listed((f"{all_states()[code].name} ({remark})" for code, remark in partial.items()), separator="; ")
        messages.append(
            f"The records hold only part of {shown}. Such a state's estimate is partial: it cannot show whether the "
            "whole state is covered, nor whether a place is covered through its state."
        )
    return partial, messages


def known_population(state: str, years: Sequence[int]) -> Floats | None:
    """Return a real state's people in the middle of ``years``, by the trend of its two censuses.

    Without any years, there are two values: those of the earliest and the latest likely year.
    """
    if state not in _sizes()["states"]:
        return None
    first, second = _sizes()["states"][state]["people"]
    return first * (second / first) ** ((np.array([np.mean(years)] if years else _UNKNOWN_YEARS) - 2010) / 10)


def has_new_puma_codes(state: str, count: int) -> bool:
    """Say whether ``count`` codes are all of a state's PUMAs of 2020, and so cannot also be those of 2010."""
    size = _sizes()["states"].get(state)
    return bool(size) and count == size["pumas"][1] and state not in _sizes()["same_puma_codes"]


def _samples(tally: Tally) -> list[_Sample]:
    by_state = defaultdict(list)
    for area in tally.areas:
        if area.geo_type in JURISDICTIONS:
            by_state[area.state].append(area)
    samples = []
    for code, places in sorted(by_state.items()):
        slots = tally.slots[[tally.areas[area] for area in places], tabulated_keys().index(EVERYONE)]
        sums = tally.sums[slots[slots >= 0], :, :3].sum(axis=0)
        samples.append(_Sample(code, places, np.array([sums[0], sums[1:].sum(axis=0)]), tally.makeups[code]))
    return samples


def _are_county_codes(sample: _Sample) -> bool:
    """PUMAs are numbered from 00100. Counties are numbered from 001, mostly odd, and may follow the state's code."""
    codes = [int(area.geo_id[2:7]) for area in sample.places if area.geo_type == "puma"]
    after_state = all(code // 1000 == int(sample.code) for code in codes)
    return any(code < 100 or (after_state and code % 1000 < 100 and code % 2) for code in codes)


def _pumas(sample: _Sample, censuses: Collection[int]) -> tuple[int, int]:
    """Return how many of the latest census's PUMAs the records have, and how many the state has."""
    known = dict(zip((2010, 2020), _sizes()["states"][sample.code]["pumas"], strict=True))
    latest = max(censuses, default=0)
    present = sum(area.geo_id[7:] in ("", f"-{latest}") for area in sample.places)
    return present or len(sample.places), known.get(latest, min(known.values()))


def _part(sample: _Sample, years: Sequence[int], censuses: Sequence[int]) -> str:
    if sample.places[0].geo_type == "puma":
        present, whole = _pumas(sample, censuses)
        return f"{present} of its {whole} PUMAs" * (present < whole)
    # A whole sample can miss a few small counties. Where MCDs are the jurisdictions, they outnumber the counties.
    few = len(sample.places) < 0.8 * _sizes()["states"][sample.code]["counties"]
    return f"{len(sample.places)} of its jurisdictions" * (few and 0 < _ratio(sample, years, censuses, False) < 1)


def _ratio(sample: _Sample, years: Sequence[int], censuses: Sequence[int], partial: bool) -> float:
    """Return the weights' total as a multiple of what was expected, or 0 if it is near enough."""
    trend = known_population(sample.code, years)
    assert trend is not None  # fictional states are not checked
    low, high, usual, adults = trend.min(), trend.max(), trend.mean(), _ADULTS_OF_STATE
    if partial and sample.places[0].geo_type == "puma":
        present, whole = _pumas(sample, censuses)
        least, most = _PUMA_PEOPLE
        low = max(present * least, low - (whole - present) * most)
        high = min(present * most, high - (whole - present) * least)
        usual, adults = usual * present / whole, _ADULTS_OF_PUMA if present < 5 else adults
    elif partial:
        return 0.0
    if not sample.has_children:
        low, high, usual = low * adults[0], high * adults[1], usual * np.mean(_ADULTS_OF_STATE)
    _, squares, total = sample.counted
    if not total:
        return 0.0
    # The total of a subsample whose weights were scaled up is itself an estimate, and a trend frays with the years.
    beyond = max(max(years, default=0) - _UNKNOWN_YEARS[1], 0)
    slack = np.exp(_TOLERANCE + 0.01 * beyond + 4 * np.sqrt(squares) / total)
    return 0.0 if low / slack <= total <= high * slack else float(total / usual)


def _total_in_words(sample: _Sample, ratio: float, partial: bool) -> str:
    fraction = next((words for parts, words in _FRACTIONS.items() if _near(ratio, 1 / parts)), f"{100 * ratio:.2g}%")
    size = f"{fraction} of" if ratio < 1 else f"{ratio:,.{int(ratio < 10)}f} times"
    who, whose = "people" if sample.has_children else "adults", "those PUMAs'" if partial else "the state's"
    return f"{sample.counted[2]:,.0f} {who} in {all_states()[sample.code].name}, about {size} {whose} population"


def _cause(ratio: float, sample: _Sample) -> str:
    records, _, total = sample.counted
    effect = f"Every count is too {'large' if ratio > 1 else 'small'}, so the rule of 10,000 is misapplied."
    if ratio > 30:
        return f"They probably have implied decimals, as IPUMS's PERWT has two: divide them by 100. {effect}"
    if ratio > 1:
        return f"Records were probably repeated by a merge, several samples joined, or the weights rescaled. {effect}"
    if total < 2 * records:
        return f"They were probably divided, normalized or replaced by 1: give the survey's own weights. {effect}"
    return (
        "The records are probably a subsample whose weights were not scaled up, a filtered extract, or one part of "
        f"a file. {effect} If people were chosen by any trait, the percentages are wrong too."
    )


def _near(value: float, target: float) -> bool:
    return abs(np.log(value / target)) < 0.1


@cache
def _sizes() -> dict[str, Any]:
    return bundled_yaml("state_sizes.yaml")
