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

_ACROSS = "Make each run with --crosswalk to counties, which stay the same."


def in_order(runs: Sequence[Run]) -> list[Run]:
    """Return the runs from earliest to latest; as given, unless all show their years. Refuse any that do not fit."""
    if len(runs) < 2:
        raise InputError("The temporal study needs two run folders or more, one for each period.")
    for first, second in combinations(runs, 2):
        _check_separate(first, second)
        _check_same_areas(first, second)
    return sorted(runs, key=_years) if all(map(_years, runs)) else list(runs)


def labels(runs: Sequence[Run]) -> list[str]:
    """Name each period by its years, or else by its number."""
    if all(map(_years, runs)):
        return ["\N{EN DASH}".join(map(str, dict.fromkeys(_years(run)))) for run in runs]
    return [f"Period {number + 1}" for number in range(len(runs))]


def cautions(runs: Sequence[Run]) -> list[str]:
    """Say what could not be checked, and where ordered runs strain the model."""
    said = []
    if undated := [run.folder.name for run in runs if not _years(run)]:
        said.append(
            f"Nothing shows the survey years of {listed(undated)}. The periods are taken in the order given, and "
            "are assumed to share no respondents."
        )
    elif len({sum(_years(later)) - sum(_years(earlier)) for earlier, later in pairwise(runs)}) > 1:
        said.append("The periods are unevenly spaced, which only a transition matrix for each period allows for.")
    areas = pd.concat([_names(run) for run in runs], axis=1)
    if partial := int(areas.isna().any(axis=1).sum()):
        said.append(f"{partial:,} area(s) are not in every run. Each counts as unsampled where it is missing.")
    if len(renamed := areas[areas.map(_gist, na_action="ignore").nunique(axis=1) > 1]):
        shown = listed((" or ".join(names.dropna().unique()) for _, names in renamed.iterrows()), 3, "; ")
        said.append(f"{len(renamed):,} area(s) changed name, and are taken to have kept their borders: {shown}.")
    if need_merging(runs):
        said.append(
            "The runs are not shown to have the same PUMAs, so the model's areas are the smallest sets of counties "
            "that are whole PUMAs in every period. Its results are divided among counties afterwards."
        )
    elif runs[-1].is_allocated:
        said.append("The model's areas are PUMAs. Its results are divided among counties afterwards.")
    return said


def _years(run: Run) -> list[int]:
    return run.info["years"]


def _check_separate(first: Run, second: Run) -> None:
    both = f"{first.folder.name} and {second.folder.name}"
    if _years(first) and _years(second):
        start, end = max(_years(first)[0], _years(second)[0]), min(_years(first)[-1], _years(second)[-1])
        if start <= end:
            shared = f"{start} to {end}" if start < end else start
            raise InputError(
                f"{both} both hold the respondents of {shared}, whom the model would count twice. "
                "Give periods that do not overlap, such as 2014-2018 and 2019-2023."
            )
    elif first.sample_sizes.equals(second.sample_sizes) and first.info["records"] == second.info["records"]:
        raise InputError(f"{both} were made from the same records. Give one run for each period.")


def _check_same_areas(first: Run, second: Run) -> None:
    both = f"{first.folder.name} and {second.folder.name}"
    kinds = [run.reported_areas.groupby("state")["geo_type"].first() for run in (first, second)]
    states = kinds[0].index.intersection(kinds[1].index)
    if states.empty:
        raise InputError(f"{both} have no state in common.")
    for state in states:
        if kinds[0][state] != kinds[1][state]:
            raise InputError(
                f"{both} divide {all_states()[state].name} into different kinds of area: {kinds[0][state]} and "
                f"{kinds[1][state]}. {_ACROSS}"
            )
    censuses = [run.info["puma_censuses"] for run in (first, second)]
    if not first.is_allocated and all(censuses) and censuses[0] != censuses[1]:
        raise InputError(
            f"{both} use the PUMAs of {censuses[0][0]} and of {censuses[1][0]}, in which the same code can mean "
            f"another place. {_ACROSS}"
        )
    names = pd.concat([_names(first), _names(second)], axis=1)
    for state in states:
        if names[names.index.str.startswith(state)].dropna().empty:
            raise InputError(f"{both} have no area in common in {all_states()[state].name}: its codes differ.")
    gists = names.map(_gist, na_action="ignore").dropna()
    if len(differing := gists[gists[0] != gists[1]]) > len(gists) / 2:
        code = differing.index[0]
        raise InputError(f"{both} give most codes to different places: {code} is {' and '.join(names.loc[code])}.")


def _names(run: Run) -> pd.Series:
    """Return the areas' names by code. One that the input did not name has an empty name."""
    areas = run.reported_areas
    defaults = [Area(*key).default_name for key in zip(areas["geo_type"], areas["geo_id"], strict=True)]
    return areas["geo_name"].mask(areas["geo_name"] == defaults, "").set_axis(areas["geo_id"]).rename(None)


def _gist(name: str) -> str | None:
    """Return a name's first word, in plain letters: files differ in accents, and in how they add the state."""
    words = re.findall("[a-z]+", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower())
    return words[0] if words else None
