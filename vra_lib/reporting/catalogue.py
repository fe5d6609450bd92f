"""The notebooks that can be executed for a run, and which of them a run gets."""

import ast
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from vra_lib.data.block_tables import MAX_OFFICE_BLOCKS, read_cases, read_coverage_blocks
from vra_lib.data.files.yaml_text import read_yaml
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import DEMO_INPUT
from vra_lib.runs.run_folder import Run
from vra_lib.studies.periods import in_order
from vra_lib.studies.samples import modelled
from vra_lib.studies.variance_functions import read_counties
from vra_lib.support.errors import InputError, suggest
from vra_lib.support.resources import bundled

GROUP_REPORT, TABLES_REPORT = "group-report", "counties-from-tables"
#: Every notebook, in reading order.
NOTEBOOKS = (
    "determinations",
    "data-preparation",
    "model-classes",
    "minsamp",
    "covariate-screening",
    "independence",
    "variances",
    "variance-functions",
    "validation",
    "temporal",
    "synthetic-error",
    "sampling-for-the-count",
    TABLES_REPORT,
    GROUP_REPORT,
)
#: These are about the whole run, unless they are given a group.
_WHOLE_RUN = ("determinations", "data-preparation", "variances", "validation", "sampling-for-the-count", TABLES_REPORT)
#: These do not describe a run, or take long, so a run executes them only when asked by name.
_ON_REQUEST = ("validation", "temporal", "synthetic-error", "sampling-for-the-count")
_HANDFUL = 5
#: The parameters that the command itself sets.
_SET_BY_COMMAND = ("run_dir", "earlier_dirs", "lmg")
_RANGES = {"percents": (1, 99), "blocks": (50, MAX_OFFICE_BLOCKS), "draws": (100, 20_000), "nations": (2, 1000)}
#: The parameters that name a user's table.
_TABLE_READERS = {"blocks_file": read_coverage_blocks, "cases_file": read_cases, "counties_file": read_counties}


@dataclass(frozen=True)
class Report:
    """A notebook, with the group to execute it for, if any, and the values of its other parameters."""

    notebook: str
    lmg: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The stem of its files in ``reports/``."""
        return f"{self.notebook}-{self.lmg}" if self.lmg else self.notebook

    @property
    def source(self) -> Path:
        """The jupytext file."""
        return bundled("notebooks") / f"{self.notebook.replace('-', '_')}.py"

    @property
    def subject(self) -> str:
        """The group's name, or nothing."""
        return all_groups()[self.lmg].name if self.lmg else ""


def planned_reports(run: Run, selection: str) -> list[Report]:
    """Return the reports for ``--reports none``, ``default`` or ``all``."""
    if selection == "none":
        return []
    groups = run.info["groups"] if selection == "all" else _leading_groups(run)[:_HANDFUL]
    # The demonstration is a tour of the method, so it also scores the method against the truth.
    left_out = {GROUP_REPORT, *_ON_REQUEST} - ({"validation"} if run.info["inputs"][0] == DEMO_INPUT else set())
    left_out |= set() if "converted" in run.info["extras"] else {TABLES_REPORT}
    studies = [requested_report(run, name) for name in NOTEBOOKS if name not in left_out]
    return [*studies, *(requested_report(run, GROUP_REPORT, lmg) for lmg in groups)]


def runs_for(name: str, runs: Sequence[Run]) -> list[Run]:
    """Check that a study has the runs that it takes, and put them in order of time."""
    if _notebook(name) == "temporal":
        if any("converted" in run.info["extras"] for run in runs):
            raise InputError("The study temporal models the person records alone. Give it runs without --tables.")
        return in_order(runs)
    if len(runs) != 1:
        raise InputError(f"The study {name} takes one run folder, not {len(runs)}.")
    return list(runs)


def requested_report(
    run: Run, name: str, lmg: str = "", settings: Mapping[str, object] | None = None, earlier: Sequence[Run] = ()
) -> Report:
    """Check a request for one study. One that needs a group, and is given none, takes a well-sampled one.

    ``settings`` are laid over the values that the group's file in ``params/lmg`` has for this notebook.
    """
    notebook = _notebook(name)
    if notebook == TABLES_REPORT and "converted" not in run.info["extras"]:
        raise InputError(f"The study {notebook} needs a run that had published tables (vra run --tables).")
    lmg = run.group(lmg).key if lmg else _default_group(run, notebook)
    report = Report(notebook, lmg, {**_group_settings(lmg).get(notebook, {}), **(settings or {})})
    _check_settings(notebook, report.settings)
    # A notebook runs inside the run folder, so a path must be made to work from there.
    paths: dict[str, object] = {}
    for setting, value in report.settings.items():
        if setting in _TABLE_READERS or setting.endswith("_folder"):
            paths[setting] = _from_reports(Path(str(value)), run)
    if earlier:
        for other in earlier:
            other.group(report.lmg)
        paths["earlier_dirs"] = [_from_reports(other.folder, run) for other in earlier]
    return replace(report, settings={**report.settings, **paths})


def check_group_files(groups: Sequence[str]) -> None:
    """Refuse a mistake in these groups' files in ``params/lmg``, or in any group's, before a run does its work."""
    for lmg in groups or all_groups():
        _group_settings(lmg)


def _group_settings(lmg: str) -> dict[str, dict[str, object]]:
    """Read a group's papermill file, and give each of its values to the notebooks that have such a parameter."""
    path = bundled("params") / "lmg" / f"{lmg}.yaml"
    given = read_yaml(path) if path.is_file() else {}
    if given.get("lmg", lmg) != lmg:
        raise InputError(f"{path} should have 'lmg: {lmg}', like its name, not {given['lmg']!r}.")
    values = {str(name): value for name, value in given.items() if name not in _SET_BY_COMMAND}
    if not values:
        return {}
    defaults = {notebook: _defaults(Report(notebook).source) for notebook in NOTEBOOKS}
    known = {name for own in defaults.values() for name in own}
    for name, value in values.items():
        if isinstance(value, Mapping):
            raise InputError(f"{path}: {name} is a run's parameter. It belongs in a file for 'vra run --params'.")
        if name not in known:
            raise InputError(f"{path}: no notebook has a parameter '{name}'.{suggest(name, known)}")
    settings = {
        notebook: {name: value for name, value in values.items() if name in own and value != own[name]}
        for notebook, own in defaults.items()
    }
    try:
        for notebook, own in settings.items():
            _check_settings(notebook, own)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return settings


def _check_settings(notebook: str, settings: Mapping[str, object]) -> None:
    defaults = _defaults(Report(notebook).source)
    for setting, value in settings.items():
        if setting not in defaults:
            known = f"It has: {', '.join(defaults)}." if defaults else "It has none."
            raise InputError(f"{notebook} has no parameter '{setting}'.{suggest(setting, defaults)} {known}")
        if not _is_like(value, defaults[setting]):
            raise InputError(f"The parameter {setting} takes a value like {defaults[setting]!r}, not {value!r}.")
        low, high = _RANGES.get(setting, (-np.inf, np.inf))
        if setting in _RANGES and not all(low <= number <= high for number in np.ravel(np.asarray(value))):
            raise InputError(f"The parameter {setting} takes values from {low:,} to {high:,}, not {value!r}.")
        if setting in _TABLE_READERS:
            _TABLE_READERS[setting](str(value))  # so that a faulty table is refused, and does not fail the notebook
        elif setting.endswith("_folder") and not Path(str(value)).is_dir():
            raise InputError(f"{value} is not a folder.")


def _notebook(name: str) -> str:
    notebook = name.strip().lower().replace("_", "-")
    if notebook not in NOTEBOOKS:
        raise InputError(f"'{name}' is not a study.{suggest(name, NOTEBOOKS)} They are: {', '.join(NOTEBOOKS)}.")
    return notebook


def _from_reports(path: Path, run: Run) -> str:
    """Return a path as a run's notebooks reach it: relative, so that a page that is passed on names no home folder."""
    try:
        return os.path.relpath(path.resolve(), (run.folder / "reports").resolve())
    except ValueError:  # on another drive
        return str(path.resolve())


def _default_group(run: Run, notebook: str) -> str:
    if notebook in _WHOLE_RUN:
        return ""
    if notebook in ("minsamp", "synthetic-error"):
        # The largest group seldom has small samples, and they are these studies' subject.
        small = modelled(run).query("n < 5 and lep_direct > 0")
        if len(small):
            return small["lmg"].mode()[0]
    return run.largest_group


def _leading_groups(run: Run) -> list[str]:
    """Rank the groups by covered areas, then by limited-English citizens, with each family's first in front."""
    rows = run.reported.query("geo_type != 'state'")
    ranked = rows.groupby("lmg")[["covered", "lep"]].sum().sort_values(["covered", "lep"], ascending=False).index
    leaders = ranked[~ranked.map(lambda key: all_groups()[key].family).duplicated()]
    return list(dict.fromkeys([*leaders, *ranked]))


def _defaults(source: Path) -> dict[str, object]:
    """Read the parameters cell, less the run folders and the group."""
    cell = source.read_text(encoding="utf-8").partition('tags=["parameters"]')[2].partition("\n# %%")[0]
    assignments = (node for node in ast.parse(cell).body if isinstance(node, ast.Assign))
    defaults = {ast.unparse(node.targets[0]): ast.literal_eval(node.value) for node in assignments}
    return {name: value for name, value in defaults.items() if name not in _SET_BY_COMMAND}


def _is_like(value: object, default: object) -> bool:
    """Say whether a value is of its default's kind. Every number that a notebook takes is positive."""
    if isinstance(default, list):
        return isinstance(value, list) and bool(value) and all(_is_like(item, default[0]) for item in value)
    if isinstance(default, bool) or not isinstance(value, int | float):
        return type(value) is type(default)
    return type(value) in (int, type(default)) and value > 0
