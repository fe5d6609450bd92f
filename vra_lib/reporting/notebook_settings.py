"""Check the values that a user gives to a notebook's parameters, before the notebook is executed."""

import ast
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from vra_lib.data.block_tables import MAX_OFFICE_BLOCKS, read_cases, read_coverage_blocks
from vra_lib.models.results import STAGES
from vra_lib.support.arguments import split_names
from vra_lib.support.errors import InputError, suggest

#: The parameters that the command itself sets.
SET_BY_COMMAND = ("run_dir", "earlier_dirs", "lmg")
#: The least and the most that some parameters may be.
_RANGES = {"percents": (1, 99), "blocks": (50, MAX_OFFICE_BLOCKS), "draws": (100, 20_000), "nations": (2, 1000)}
#: For each stage, the parameter that names its covariates in a user's table of areas.
_COVARIATES = {stage: f"{stage}_covariates" for stage in STAGES}


def _read_counties(path: str) -> object:
    """Read the variance-function study's table. A run that executes no notebook never imports the studies."""
    from vra_lib.studies.variance_functions import read_counties

    return read_counties(path)


def _read_areas(path: str, settings: Mapping[str, object] | None = None) -> object:
    """Read a user's table of areas, with any covariates that the ``settings`` name in it."""
    from vra_lib.studies.user_table import read_user_table

    names = {stage: split_names(str((settings or {}).get(setting, ""))) for stage, setting in _COVARIATES.items()}
    return read_user_table(path, names)


#: The parameters that name a user's table, each with the function that reads it.
_TABLE_READERS: dict[str, Callable[[str], object]] = {
    "areas_file": _read_areas,
    "blocks_file": read_coverage_blocks,
    "cases_file": read_cases,
    "counties_file": _read_counties,
}


def default_settings(source: Path) -> dict[str, object]:
    """Read the defaults in a jupytext file's cell tagged ``parameters``, less those that the command sets."""
    _, _, after_tag = source.read_text(encoding="utf-8").partition('tags=["parameters"]')
    cell, _, _ = after_tag.partition("\n# %%")
    defaults = {}
    for statement in ast.parse(cell).body:
        if isinstance(statement, ast.Assign):
            name = ast.unparse(statement.targets[0])
            if name not in SET_BY_COMMAND:
                defaults[name] = ast.literal_eval(statement.value)
    return defaults


def check_settings(notebook: str, settings: Mapping[str, object], defaults: Mapping[str, object]) -> None:
    """Refuse a setting that the notebook lacks, or a value of the wrong type or size, or a path that is of no use."""
    for setting, value in settings.items():
        if setting not in defaults:
            known = f"It has: {', '.join(defaults)}." if defaults else "It has none."
            raise InputError(f"{notebook} has no parameter '{setting}'.{suggest(setting, defaults)} {known}")
        if not _is_like(value, defaults[setting]):
            raise InputError(f"The parameter {setting} takes a value like {defaults[setting]!r}, not {value!r}.")
        if setting in _RANGES:
            low, high = _RANGES[setting]
            numbers = np.ravel(np.asarray(value))  # the value is one number, or a list
            if not all(low <= number <= high for number in numbers):
                raise InputError(f"The parameter {setting} takes values from {low:,} to {high:,}, not {value!r}.")
        if setting in _TABLE_READERS:
            _TABLE_READERS[setting](str(value))  # so that a faulty table is refused, and does not fail the notebook
        elif _is_folder_setting(setting) and not Path(str(value)).is_dir():
            raise InputError(f"{value} is not a folder.")
    _check_covariates(settings)


def _check_covariates(settings: Mapping[str, object]) -> None:
    """Refuse covariates that the table of areas lacks, or that are given without one and so would be ignored."""
    given = [setting for setting in _COVARIATES.values() if settings.get(setting)]
    if not given:
        return
    if "areas_file" not in settings:
        raise InputError(
            f"The parameter {given[0]} names columns of your own table, so it needs areas_file too. To give a run's "
            "group other covariates, use a rule in 'vra run --params'."
        )
    _read_areas(str(settings["areas_file"]), settings)


def is_path_setting(setting: str) -> bool:
    """Say whether a parameter names a file or a folder."""
    return setting in _TABLE_READERS or _is_folder_setting(setting)


def _is_folder_setting(setting: str) -> bool:
    return setting.endswith("_folder")


def _is_like(value: object, default: object) -> bool:
    """Say whether a value has its default's type.

    A list must have items, each like the default's first. A whole number may stand for a float. Every number that a
    notebook takes is positive.
    """
    if isinstance(default, list):
        return isinstance(value, list) and len(value) > 0 and all(_is_like(item, default[0]) for item in value)
    if isinstance(default, bool) or not isinstance(value, int | float):
        return type(value) is type(default)
    return type(value) in (int, type(default)) and value > 0
