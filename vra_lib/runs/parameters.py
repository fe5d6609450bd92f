"""A run's parameters: the defaults in ``params/``, with a user's file laid over them."""

from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from pydantic import ValidationError

from vra_lib.data.files import column_key
from vra_lib.data.files.yaml_text import read_yaml
from vra_lib.estimation.rules import ModelRules
from vra_lib.law.definition import Law, Thresholds, section_203
from vra_lib.models.results import STAGES
from vra_lib.support.errors import InputError, shortened, suggest
from vra_lib.support.notices import Notice
from vra_lib.support.resources import bundled_yaml
from vra_lib.support.settings import Settings

ParameterSource = str | PathLike[str] | Mapping[str, Any] | None
_DEEPEST_INCLUDE = 10


class _Layer(NamedTuple):
    """The ``changes`` that one file or mapping makes, and its ``name`` in messages."""

    name: str
    changes: Mapping[str, Any]


class Parameters(ModelRules):
    """Everything that decides a run's numbers, other than its input."""

    format_version: Literal[1] = 1
    thresholds: Thresholds
    #: If the input has every state, the national illiteracy rate is computed from it.
    national_illiteracy_from_input: bool = True

    @property
    def law(self) -> Law:
        """The law, with these thresholds."""
        return section_203().with_thresholds(self.thresholds)


def load_parameters(
    source: ParameterSource = None,
    name: str = "The parameters",
    area_covariates: Sequence[str] | None = None,
    notices: set[Notice] | None = None,
) -> Parameters:
    """Return the defaults, changed by a YAML file or a mapping, and by any files that it includes.

    ``name`` stands for a mapping in messages.
    ``area_covariates`` are the user's own that a run has at hand. A run's stored parameters list theirs.
    ``notices`` gains what the user should be told about how the file was read.
    """
    layers = _layers(source, name, notices, including=(), seen=set())
    try:
        return _validated(layers, area_covariates)
    except InputError:
        # Laid together, the files no longer show which of them is at fault.
        for layer in layers:
            _validated([layer], area_covariates)
        raise


def _layers(
    source: ParameterSource, name: str, notices: set[Notice] | None, including: tuple[Path, ...], seen: set[Path]
) -> list[_Layer]:
    """Return the changes of each file that a source includes, in order, and then its own.

    ``including`` are the files that led to this one. ``seen`` gains every file read, so that none is laid twice.
    """
    folder = Path()
    changes = source or {}
    if not isinstance(changes, Mapping):
        path = Path(changes)
        if path.resolve() in including:
            raise InputError(f"{name}, include: {path} leads back to this file.")
        if path.resolve() in seen:
            return []
        if len(including) > _DEEPEST_INCLUDE:
            raise InputError(f"{name}, include: files include one another more than {_DEEPEST_INCLUDE} deep.")
        seen.add(path.resolve())
        name, folder, including = str(source), path.parent, (*including, path.resolve())
        changes = read_yaml(path, notices)
    layers = []
    for included in _included_paths(changes.get("include"), folder, name, including):
        layers += _layers(included, name, notices, including, seen)
    return [*layers, _Layer(name, {key: value for key, value in changes.items() if key != "include"})]


def _included_paths(entry: object, folder: Path, name: str, including: tuple[Path, ...]) -> list[Path]:
    """Return the files that an ``include`` names, from the ``folder`` of its own. A ``*`` stands for any text."""
    patterns = [entry] if isinstance(entry, str | PathLike) else entry or []
    if not isinstance(patterns, list | tuple) or not all(isinstance(item, str | PathLike) for item in patterns):
        raise InputError(f"{name}, include: this takes a file's name, or a list of them, not {shortened(repr(entry))}.")
    paths = []
    for pattern in patterns:
        path = folder / pattern
        matches = [path]
        if "*" in path.name:  # which may match the including file too
            matches = [match for match in sorted(path.parent.glob(path.name)) if match.resolve() not in including]
        if not matches or not all(match.is_file() for match in matches):
            raise InputError(f"{name}, include: there is no file {path}.")
        paths += matches
    return paths


def _validated(layers: Sequence[_Layer], area_covariates: Sequence[str] | None) -> Parameters:
    """Lay each of the ``layers`` in turn over the defaults. A fault is put down to the last."""
    merged = {"thresholds": section_203().thresholds.model_dump()} | bundled_yaml("model_rules.yaml")
    for layer in layers:
        merged = _overlay(merged, _completed(layer, area_covariates))
    try:
        return Parameters.model_validate(merged)
    except ValidationError as error:
        raise InputError(f"{layers[-1].name}, {_describe(error)}") from None


def _completed(layer: _Layer, area_covariates: Sequence[str] | None) -> Mapping[str, Any]:
    """Return a layer's changes with what they imply, and with the ``area_covariates`` that the run has at hand."""
    name, changes = layer
    _refuse_notebook_parameters(changes, name)
    if isinstance(changes.get("thresholds"), Mapping) and "national_illiteracy" in changes["thresholds"]:
        changes = {"national_illiteracy_from_input": False, **changes}
    if area_covariates is None:
        return changes
    stated = changes.get("area_covariates") or []
    if not isinstance(stated, list | tuple) or any(column not in area_covariates for column in stated):
        raise InputError(f"{name}, area_covariates: leave this out, and give their file with --area-covariates.")
    return {**_with_indicators(changes, area_covariates), "area_covariates": area_covariates}


def _refuse_notebook_parameters(changes: Mapping[str, Any], name: str) -> None:
    misplaced = [key for key in ("lmg", "run_dir", "earlier_dirs") if key in changes]
    # The minsamp study has a list of sample sizes under the name that a run gives to the statute's thresholds.
    sizes = changes.get("thresholds")
    if isinstance(sizes, list) and sizes and all(type(size) is int for size in sizes):
        misplaced.append("thresholds as a list")
    if misplaced:
        raise InputError(
            f"{name}: these are a notebook's parameters, not a run's: {', '.join(misplaced)}. A file like those in "
            "params/lmg/ is for 'papermill -f'. --params takes thresholds and model rules, as in "
            "params/example.yaml, and --lmg chooses a run's groups."
        )


def _with_indicators(part: Any, supplied: Sequence[str], key: object = None) -> Any:
    """Where a rule's stage names a column of categories, put the ``supplied`` indicators that it stands for.

    ``part`` is any part of a parameter file, and ``key`` the name that it stands under.
    """
    if isinstance(part, Mapping):
        return {name: _with_indicators(value, supplied, name) for name, value in part.items()}
    if not isinstance(part, list | tuple):
        return part
    if key not in STAGES:
        return type(part)(_with_indicators(item, supplied) for item in part)
    terms = []
    for name in part:
        indicators = [term for term in supplied if term.startswith(f"{column_key(str(name))}[")]
        terms += indicators or [name]
    return terms


def _overlay(defaults: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay the user's ``changes`` over the ``defaults``, section by section."""
    merged = dict(defaults)
    for key, value in changes.items():
        default = defaults.get(key)
        if isinstance(default, Mapping) and isinstance(value, Mapping):
            if key == "large_groups" and value.get("groups") is not None:
                default = {**default, "when": []}  # a list of groups takes the place of the default conditions
            merged[key] = _overlay(default, value)
        elif key == "rules" and isinstance(default, list) and isinstance(value, list):
            # The first match wins, so these override the defaults, and no group is left without a rule.
            merged[key] = value + default
        else:
            merged[key] = value
    return merged


def _describe(error: ValidationError) -> str:
    """Say where in the file one of its faults is, and what is wrong there."""
    # A misspelt key also shows as a missing one, and the misspelling is the better clue.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    place = " > ".join(f"item {part + 1}" if isinstance(part, int) else part for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return f"{place}: no such parameter.{_hint(problem['loc'])}"
    if problem["type"] == "value_error":
        cause = problem["msg"].removeprefix("Value error, ")
        return f"{place}: {cause}" if place else cause
    if problem["type"] == "missing":
        return f"{place}: this is required."
    expected = {"tuple_type": "Input should be a list", "model_type": "Input should be names with values"}
    return f"{place}: {expected.get(problem['type'], problem['msg']).lower()}, not {shortened(repr(problem['input']))}."


def _hint(location: tuple[int | str, ...]) -> str:
    """Say where a name belongs if it is in the wrong place, or else what may stand where it does."""
    *parents, name = (part for part in location if isinstance(part, str))
    paths = [*_paths(Parameters), ("include",)]
    valid_here = [path[-1] for path in paths if list(path[:-1]) == parents]
    sections = [path[:-1] for path in paths if path[-1] == name]
    if not sections:
        return suggest(name, valid_here) or f" The names here are {', '.join(valid_here)}."
    in_same_top_section = [section for section in sections if list(section[:1]) == parents[:1]]
    places = []
    for section in in_same_top_section or sections:
        places.append(f"under {' > '.join(section)}" if section else "at the top level")
    return f" It belongs {', or '.join(places)}."


def _paths(annotation: Any, above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """Yield the way to every parameter within a type."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        for name, field in annotation.model_fields.items():
            yield (*above, name)
            yield from _paths(field.annotation, (*above, name))
    for part in get_args(annotation):
        yield from _paths(part, above)
