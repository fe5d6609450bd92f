"""What differs between two runs: their settings, their determinations, and their estimates.

Throughout, *this* run is the one being described, and the *other* is what it is measured from.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vra_lib import DISTRIBUTION
from vra_lib.coverage.determinations import AREA, KEYS, decide
from vra_lib.data.geography.kinds import STATE
from vra_lib.estimation.uncertainty import FROM_TABLES
from vra_lib.law.definition import Law
from vra_lib.law.routes import TRIBAL_FLAGS, among
from vra_lib.law.statute import apply_law
from vra_lib.law.units import legal_units
from vra_lib.models.results import STAGES
from vra_lib.runs.parameters import Parameters
from vra_lib.runs.run_folder import Run, without_pumas
from vra_lib.support.arrays import Bools, Floats
from vra_lib.support.errors import InputError, shortened
from vra_lib.variance.replication import ratio

#: What the column ``stage`` may hold, each with the words for it in the column ``why``.
CAUSES = {
    "vot": "the number of adults",
    "cit": "the citizen rate",
    "lep": "the limited-English rate",
    "ill": "the illiteracy rate",
    "base": "the number of all adult citizens",
    "tables": "the count from published tables",
    "thresholds": "the thresholds",
    "several": "several stages together, and no one alone",
    "state": "the coverage of its state",
    "tribal-area": "the coverage of a tribal area",
    "sample": "only one run has a respondent there",
}
_OTHER = "_other"
#: The columns that ``changes.csv`` gives for each run.
_OF_EACH_RUN = ["covered", "lep", "lep_se", "LEPPCT", "ILLRAT", "p_covered", "model"]
#: Estimates that agree to this fraction are the same but for rounding.
_SAME = 1e-7
_NOT_SET = "none"


class Setting(NamedTuple):
    """A setting or an input that differs, with its value in this run and in the other."""

    name: str
    value: str
    other_value: str


@dataclass(frozen=True)
class Changes:
    """How a run differs from another.

    Attributes
    ----------
    table
        The contents of ``changes.csv``: the flipped determinations, and then the other estimates that moved.
    compared
        The number of pairs of place and group that were set side by side.
    from_tables
        How many of those have their limited-English count from published tables in both runs.
    lone_groups, lone_places
        The groups, and the names of the places, that only one run has. They are not compared.
    """

    settings: list[Setting]
    table: pd.DataFrame
    compared: int
    from_tables: int
    lone_groups: list[str]
    lone_places: list[str]


def find_changes(run: Run, other: Run) -> Changes:
    """Compare two runs, in the groups and places that both have."""
    groups = [lmg for lmg in run.info["groups"] if lmg in other.info["groups"]]
    if not groups:
        raise InputError(f"{run.folder.name} and {other.folder.name} have no group in common.")
    places = [run.places.areas, other.places.areas]
    if run.is_allocated and other.is_allocated:  # their PUMAs are only a step on the way to counties
        places = [without_pumas(areas) for areas in places]
    shared = places[0][among(places[0], places[1], AREA)]
    if shared.empty:
        raise InputError(f"{run.folder.name} and {other.folder.name} have no place in common.")
    every_place = pd.concat(places)

    pairs = _answers(run, groups, shared).merge(_answers(other, groups, shared), "outer", KEYS, suffixes=("", _OTHER))
    pairs = pairs.merge(shared[[*AREA, "geo_name"]])
    # A pair that a run lacks has no respondent there, and no tribal area covers it.
    for flag in ("covered", "qualifies", "by_tribal_area"):
        for column in (flag, flag + _OTHER):
            pairs[column] = (pairs[column] == 1).astype(int)
    in_both_tables = (pairs["model"] == FROM_TABLES) & (pairs["model" + _OTHER] == FROM_TABLES)
    return Changes(
        settings=list(_differing_settings(run, other)),
        table=_changed_rows(pairs.assign(from_tables=in_both_tables.astype(int)), run.law, other.law),
        compared=len(pairs),
        from_tables=int(in_both_tables.sum()),
        lone_groups=sorted({*run.info["groups"], *other.info["groups"]} - set(groups)),
        lone_places=list(every_place.loc[~among(every_place, shared, AREA), "geo_name"]),
    )


def _answers(run: Run, groups: list[str], places: pd.DataFrame) -> pd.DataFrame:
    """Return a run's estimates and answers for some groups and places."""
    rows = decide(run.estimates[run.estimates["lmg"].isin(groups)], run.places, run.law)
    rows["by_tribal_area"] = rows["jurisdiction"] & rows[list(TRIBAL_FLAGS.values())].any(axis=1)
    columns = [*KEYS, *_OF_EACH_RUN, "vot", "cit", "ill", "base", "ill_rate", "ill_rate_se"]
    return rows[among(rows, places, AREA)].reindex(columns=[*columns, "qualifies", "by_tribal_area"])


def _changed_rows(pairs: pd.DataFrame, law: Law, other_law: Law) -> pd.DataFrame:
    """Return the ``pairs`` whose answer or estimates differ: the flipped ones first, and then by how far they moved."""
    flipped = pairs["covered"] != pairs["covered" + _OTHER]
    stages = pd.Series("", index=pairs.index, dtype=str)
    stages[flipped] = _causes(pairs, law, other_law)[flipped]
    rows = pairs.assign(
        flipped=flipped.astype(int),
        stage=stages,
        why=[", or ".join(CAUSES[stage] for stage in text.split()) for text in stages],
        lep_shift=_shift(pairs, "lep"),
        ill_rate_shift=_shift(pairs, "ill_rate"),
    )
    moved = np.zeros(len(pairs), dtype=bool)
    for count in ("lep", "ill", "base"):
        moved |= ~np.isclose(pairs[count], pairs[count + _OTHER], rtol=_SAME, atol=_SAME, equal_nan=True)
    rows["distance"] = rows[["lep_shift", "ill_rate_shift"]].abs().max(axis=1)
    rows = rows[flipped | moved].sort_values(["flipped", "distance"], ascending=False, kind="stable")
    side_by_side = [column for name in _OF_EACH_RUN for column in (name, name + _OTHER)]
    leading = [*AREA, "geo_name", "lmg", "flipped", "stage", "why", "lep_shift", "ill_rate_shift", "from_tables"]
    return rows[[*leading, *side_by_side]].reset_index(drop=True)


def _shift(pairs: pd.DataFrame, name: str) -> pd.Series:
    """Return this run's estimate less the other's, over the root mean square of their two standard errors."""
    error = np.hypot(pairs[f"{name}_se"], pairs[f"{name}_se{_OTHER}"]) / np.sqrt(2)
    return (pairs[name] - pairs[name + _OTHER]) / error.where(error > 0)


def _causes(pairs: pd.DataFrame, law: Law, other_law: Law) -> pd.Series:
    """Return keys of ``CAUSES`` for each pair, which mean something only where its answer flipped."""
    own_answer_differs = (pairs["qualifies"] != pairs["qualifies" + _OTHER]).to_numpy()
    by_tribal_area = ~own_answer_differs & (pairs["by_tribal_area"] != pairs["by_tribal_area" + _OTHER])
    states = pairs[own_answer_differs & (pairs["geo_type"] == STATE)]
    in_changed_state = among(pairs.assign(geo_id=pairs["geo_id"].str[:2]), states, ["geo_id", "lmg"])
    unsampled = pairs[["lep", "lep" + _OTHER]].isna().any(axis=1)
    causes = np.select(
        [by_tribal_area, unsampled, ~own_answer_differs & in_changed_state],
        ["tribal-area", "sample", "state"],
        default=_decisive_stages(pairs, own_answer_differs, law, other_law),
    )
    return pd.Series(causes, index=pairs.index, dtype=str)


def _decisive_stages(pairs: pd.DataFrame, by_own_tests: Bools, law: Law, other_law: Law) -> np.ndarray:
    """Name each stage whose change would flip the other run's answer by itself, with all else left as it was.

    Where the flip is not ``by_own_tests``, the question is whether the place follows its covered state.
    """
    has_table_count = ((pairs["model"] == FROM_TABLES) | (pairs["model" + _OTHER] == FROM_TABLES)).to_numpy()
    factors, other_factors = (_factors(pairs, suffix, has_table_count) for suffix in ("", _OTHER))

    def answer(values: Mapping[str, Floats], under: Law) -> Bools:
        lep = values["vot"] * values["cit"] * values["lep"] * values["tables"]
        tests = apply_law(under, legal_units(under, pairs), lep, lep * values["ill"], values["base"])
        return np.where(by_own_tests, tests.meets, tests.follows_state)

    before = answer(other_factors, other_law)
    flips = {stage: answer(other_factors | {stage: factors[stage]}, other_law) != before for stage in factors}
    flips["thresholds"] = answer(other_factors, law) != before
    stages = np.array(list(flips))
    by_pair = np.column_stack(list(flips.values()))
    return np.array([" ".join(stages[is_decisive]) or "several" for is_decisive in by_pair], dtype=object)


def _factors(pairs: pd.DataFrame, suffix: str, has_table_count: Bools) -> dict[str, Floats]:
    """Split one run's counts into a factor for each stage. A count from tables has no stages, and is one factor."""
    vot, cit, lep, ill, base = (pairs[name + suffix].to_numpy(float) for name in ("vot", "cit", "lep", "ill", "base"))
    by_stage = {"vot": vot, "cit": ratio(cit, vot), "lep": ratio(lep, cit)}
    factors = {stage: np.where(has_table_count, 1.0, values) for stage, values in by_stage.items()}
    return factors | {"tables": np.where(has_table_count, lep, 1.0), "ill": ratio(ill, lep), "base": base}


def _differing_settings(run: Run, other: Run) -> Iterator[Setting]:
    """Yield the settings that differ, and then the input files that only one run read."""
    settings, other_settings = _settings(run), _settings(other)
    for name in dict.fromkeys([*settings, *other_settings]):
        value, other_value = settings.get(name, _NOT_SET), other_settings.get(name, _NOT_SET)
        if value != other_value:
            yield Setting(name, shortened(value), shortened(other_value))

    # A file is known by its contents, so one that was only renamed is the same.
    files, other_files = _inputs(run), _inputs(other)
    only_here = {name: checksum for checksum, name in files if checksum not in dict(other_files)}
    only_there = {name: checksum for checksum, name in other_files if checksum not in dict(files)}
    for name in dict.fromkeys([*only_here, *only_there]):
        yield Setting(f"input {name}", only_here.get(name, "not read"), only_there.get(name, "not read"))


def _settings(run: Run) -> dict[str, str]:
    """Return all that decided a run's numbers but its inputs, as text, by a name such as ``thresholds > percent``."""
    model = "the method's own"
    if run.user_model:
        checksum = run.user_model["sha256"][:12] or "unknown"
        model = f"{run.user_model['name']} ({run.user_model['source']}, checksum {checksum})"
    # An older folder lacks the newer parameters, which then take the values that it was made under.
    parameters = Parameters.model_validate(run.info["parameters"]).model_dump(mode="json", exclude_none=True)
    settings = {"method": run.info["method"], "model": model, "seed": run.info["seed"], **parameters}
    settings |= {"thresholds": run.info["thresholds"], "version": run.info["versions"][DISTRIBUTION]}
    return dict(_flattened(settings))


def _flattened(settings: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = above + key
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name} > ")
        elif key == "rules":
            yield from _rules(value, name)
        else:
            yield name, value if isinstance(value, str) else json.dumps(value)


def _rules(rules: list[dict[str, Any]], name: str) -> Iterator[tuple[str, str]]:
    """Yield each rule under its own name, so that one that was added does not seem to change all that follow it."""
    by_name: dict[str, list[str]] = {}
    for rule in rules:
        stated = {key: value for key, value in rule.items() if key != "name" and (value or key in STAGES)}
        by_name.setdefault(rule["name"], []).append(json.dumps(stated))
    for rule_name, texts in by_name.items():
        yield f"{name} > {rule_name}", " and ".join(texts)


def _inputs(run: Run) -> list[tuple[str, str]]:
    """Return what identifies the contents of each input, with its name."""
    described = []
    for file in run.info["inputs"]:
        contents = f"checksum {file['sha256'][:12]}" if "sha256" in file else "read"  # the synthetic nation has none
        described.append((contents, file["name"]))
    return described
