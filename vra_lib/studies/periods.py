"""Check that runs are separate periods of the same areas, and put them in order."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import combinations, pairwise

import pandas as pd

from vra_lib.data.geography import Area, all_states
from vra_lib.runs.run_folder import Run
from vra_lib.studies.units import need_merging
from vra_lib.support.errors import InputError, listed
from vra_lib.support.notices import Notice

_USE_COUNTIES = "Make each run with --crosswalk to counties, which stay the same."
#: A notice names at most this many of the areas that changed name.
_RENAMED_SHOWN = 3


def in_order(runs: Sequence[Run]) -> list[Run]:
    """Return the runs from earliest to latest, or as given if some run does not show its years.

    Runs that share respondents, or that are not of the same areas, are refused.
    """
    if len(runs) < 2:
        raise InputError("The temporal study needs two run folders or more, one for each period.")
    for first, second in combinations(runs, 2):
        _check_separate(first, second)
        _check_same_kinds(first, second)
        _check_same_pumas(first, second)
        _check_same_codes(first, second)
    return sorted(runs, key=_years) if _all_dated(runs) else list(runs)


def labels(runs: Sequence[Run]) -> list[str]:
    """Name each period by its years, or by its number if some run does not show its years."""
    if not _all_dated(runs):
        return [f"Period {number}" for number in range(1, len(runs) + 1)]
    names = []
    for run in runs:
        first, last = _years(run)
        names.append(str(first) if first == last else f"{first}\N{EN DASH}{last}")
    return names


def cautions(runs: Sequence[Run]) -> list[Notice]:
    """Say what could not be checked in runs that are in order, and where they strain the temporal model."""
    return [*_cautions_on_years(runs), *_cautions_on_areas(runs), *_cautions_on_units(runs)]


def _cautions_on_years(runs: Sequence[Run]) -> list[Notice]:
    undated = [run.folder.name for run in runs if not _years(run)]
    if undated:
        sentence = (
            f"Nothing shows the survey years of {listed(undated)}. The periods are taken in the order given, and "
            "are assumed to share no respondents."
        )
        return [Notice("undated-periods", sentence)]
    middles = [sum(_years(run)) / 2 for run in runs]
    spacings = {later - earlier for earlier, later in pairwise(middles)}
    if len(spacings) > 1:
        sentence = "The periods are unevenly spaced, which only a transition matrix for each period allows for."
        return [Notice("uneven-periods", sentence)]
    return []


def _cautions_on_areas(runs: Sequence[Run]) -> list[Notice]:
    notices = []
    names = _names_by_run(runs)
    missing_somewhere = int(names.isna().any(axis=1).sum())
    if missing_somewhere:
        sentence = f"{missing_somewhere:,} area(s) are not in every run. Each counts as unsampled where it is missing."
        notices.append(Notice("areas-not-in-every-run", sentence))

    first_words = names.map(_first_word, na_action="ignore")
    renamed = names[first_words.nunique(axis=1) > 1]
    if len(renamed):
        changes = [" or ".join(area_names.dropna().unique()) for _, area_names in renamed.iterrows()]
        shown = listed(changes, _RENAMED_SHOWN, "; ")
        sentence = f"{len(renamed):,} area(s) changed name, and are taken to have kept their borders: {shown}."
        notices.append(Notice("areas-renamed", sentence))
    return notices


def _cautions_on_units(runs: Sequence[Run]) -> list[Notice]:
    """Say so if the model's areas are not the places that the runs report."""
    if need_merging(runs):
        sentence = (
            "The runs are not shown to have the same PUMAs, so the model's areas are the smallest sets of counties "
            "that are whole PUMAs in every period. Its results are divided among counties afterwards."
        )
        return [Notice("units-are-merged-pumas", sentence)]
    if runs[-1].is_allocated:
        sentence = "The model's areas are PUMAs. Its results are divided among counties afterwards."
        return [Notice("units-are-pumas", sentence)]
    return []


def _years(run: Run) -> list[int]:
    """Return the first and the last survey year of a run, or nothing if its records do not show them."""
    return run.info["years"]


def _all_dated(runs: Sequence[Run]) -> bool:
    return all(_years(run) for run in runs)


def _both(first: Run, second: Run) -> str:
    """Name two runs in a message."""
    return f"{first.folder.name} and {second.folder.name}"


def _check_separate(first: Run, second: Run) -> None:
    """Refuse two runs whose years overlap or, where the years are unknown, that have the very same sample."""
    if _all_dated([first, second]):
        first_start, first_end = _years(first)
        second_start, second_end = _years(second)
        overlap_start = max(first_start, second_start)
        overlap_end = min(first_end, second_end)
        if overlap_start <= overlap_end:
            shared = f"{overlap_start} to {overlap_end}" if overlap_start < overlap_end else str(overlap_start)
            raise InputError(
                f"{_both(first, second)} both hold the respondents of {shared}, whom the model would count twice. "
                "Give periods that do not overlap, such as 2014-2018 and 2019-2023."
            )
    elif first.sample_sizes.equals(second.sample_sizes) and first.info["records"] == second.info["records"]:
        raise InputError(f"{_both(first, second)} were made from the same records. Give one run for each period.")


def _check_same_kinds(first: Run, second: Run) -> None:
    """Refuse two runs that share no state, or that divide a state into different kinds of area."""
    states = _shared_states(first, second)
    if states.empty:
        raise InputError(f"{_both(first, second)} have no state in common.")
    first_kinds = _kind_by_state(first)
    second_kinds = _kind_by_state(second)
    for state in states:
        if first_kinds[state] != second_kinds[state]:
            raise InputError(
                f"{_both(first, second)} divide {all_states()[state].name} into different kinds of area: "
                f"{first_kinds[state]} and {second_kinds[state]}. {_USE_COUNTIES}"
            )


def _check_same_pumas(first: Run, second: Run) -> None:
    """Refuse two runs that report the PUMAs of different censuses."""
    if first.is_allocated:
        return  # it reports counties
    first_censuses = first.info["puma_censuses"]
    second_censuses = second.info["puma_censuses"]
    if first_censuses and second_censuses and first_censuses != second_censuses:
        raise InputError(
            f"{_both(first, second)} use the PUMAs of {first_censuses[0]} and of {second_censuses[0]}, in which the "
            f"same code can mean another place. {_USE_COUNTIES}"
        )


def _check_same_codes(first: Run, second: Run) -> None:
    """Refuse two runs that have no code in common in some state, or whose common codes mostly have other names."""
    names = _names_by_run([first, second])
    in_both = names.dropna()
    for state in _shared_states(first, second):
        if not in_both.index.str.startswith(state).any():
            raise InputError(
                f"{_both(first, second)} have no area in common in {all_states()[state].name}: its codes differ."
            )
    first_words = names.map(_first_word, na_action="ignore").dropna()  # of the areas that both runs name
    differing_codes = first_words.index[first_words.nunique(axis=1) > 1]
    if len(differing_codes) > len(first_words) / 2:
        code = differing_codes[0]
        raise InputError(
            f"{_both(first, second)} give most codes to different places: {code} is {' and '.join(names.loc[code])}."
        )


def _kind_by_state(run: Run) -> pd.Series:
    """Return the ``geo_type`` of the places that a run reports, by the state's code."""
    return run.reported_areas.groupby("state")["geo_type"].first()


def _shared_states(first: Run, second: Run) -> pd.Index:
    return _kind_by_state(first).index.intersection(_kind_by_state(second).index)


def _names_by_run(runs: Sequence[Run]) -> pd.DataFrame:
    """Return the areas' names, with a row for each code and a column for each run.

    A name is NaN where the run lacks the area, and empty where the run's input gave it no name.
    """
    columns = []
    for run in runs:
        areas = run.reported_areas
        defaults = [
            Area(kind, code).default_name for kind, code in zip(areas["geo_type"], areas["geo_id"], strict=True)
        ]
        given_names = areas["geo_name"].mask(areas["geo_name"] == defaults, "")
        columns.append(given_names.set_axis(areas["geo_id"]))
    return pd.concat(columns, axis=1, ignore_index=True)


def _first_word(name: str) -> str | None:
    """Return a name's first word, in plain letters: files differ in accents, and in how they add the state."""
    without_accents = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall("[a-z]+", without_accents.lower())
    return words[0] if words else None
