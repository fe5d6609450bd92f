"""The notebooks that can be executed for a run, and which of them a run gets.

A run that executes no notebook loads this module too, so ``vra_lib.studies`` is imported only where it is needed.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from vra_lib.data.files.yaml_text import read_yaml
from vra_lib.data.geography.kinds import STATE
from vra_lib.data.groups import all_groups
from vra_lib.data.survey import DEMO_INPUT
from vra_lib.reporting.notebook_settings import SET_BY_COMMAND, check_settings, default_settings, is_path_setting
from vra_lib.runs.run_folder import Run
from vra_lib.support.errors import InputError, suggest
from vra_lib.support.resources import bundled

GROUP_REPORT = "group-report"
TABLES_REPORT = "counties-from-tables"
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
    "new-models",
    TABLES_REPORT,
    GROUP_REPORT,
)
#: These are about the whole run, unless they are given a group.
_WHOLE_RUN = ("determinations", "data-preparation", "variances", "validation", "sampling-for-the-count", TABLES_REPORT)
#: These do not describe a run, or take long, so a run executes them only when asked by name.
_ON_REQUEST = ("validation", "temporal", "synthetic-error", "sampling-for-the-count", "new-models")
#: These are about areas with small samples, which the largest group seldom has.
_ABOUT_SMALL_SAMPLES = ("minsamp", "synthetic-error")
#: An area's sample is small if it has fewer respondents than this.
_SMALL_SAMPLE = 5
#: How many groups get a dossier under ``--reports default``.
_DEFAULT_DOSSIERS = 5


@dataclass(frozen=True)
class Report:
    """A notebook, with the group to execute it for, if any, and the values of its other parameters.

    A user's own notebook has a ``path``, and ``notebook`` is then only the name that the site gives it.
    """

    notebook: str
    lmg: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)
    path: Path | None = None

    @classmethod
    def listed_as(cls, entry: Mapping[str, Any]) -> "Report":
        """Return the report that an entry in a run's list stands for."""
        return cls(entry["notebook"], entry["lmg"], entry.get("settings", {}))

    @property
    def name(self) -> str:
        """The stem of its files in ``reports/``."""
        if self.areas_file:
            return f"{self.notebook}-table-{page_stem(self.areas_file)}"
        return f"{self.notebook}-{self.lmg}" if self.lmg else self.notebook

    @property
    def areas_file(self) -> Path | None:
        """The user's table of areas, if it studies one in place of a group of the run's."""
        given = self.settings.get("areas_file")
        return Path(str(given)) if given else None

    @property
    def source(self) -> Path:
        """The jupytext file."""
        return self.path or bundled("notebooks") / f"{self.notebook.replace('-', '_')}.py"

    @property
    def subject(self) -> str:
        """The name of its group or its table, or nothing."""
        if self.areas_file:
            return f"The table {self.areas_file.name}"
        return all_groups()[self.lmg].name if self.lmg else ""


def planned_reports(run: Run, selection: str) -> list[Report]:
    """Return the reports for ``--reports none``, ``default`` or ``all``: the studies, and then the groups' dossiers."""
    if selection == "none":
        return []
    left_out = {GROUP_REPORT, *_ON_REQUEST}
    if run.info["inputs"][0] == DEMO_INPUT:
        # The demonstration is a tour of the method, so it also scores the method against the truth.
        left_out.remove("validation")
    if not _used_tables(run):
        left_out.add(TABLES_REPORT)
    groups = run.info["groups"] if selection == "all" else _leading_groups(run)[:_DEFAULT_DOSSIERS]
    studies = [requested_report(run, name) for name in NOTEBOOKS if name not in left_out]
    dossiers = [requested_report(run, GROUP_REPORT, lmg) for lmg in groups]
    return studies + dossiers


def page_stem(path: Path) -> str:
    """Return a file's name as part of a page's: its words in lower case, with dashes between them."""
    return "-".join(re.findall(r"[^\W_]+", path.stem.lower())) or "unnamed"


def is_notebook_file(name: str) -> bool:
    """Say whether a study is named by the path of a user's notebook, and not as one of ``NOTEBOOKS``."""
    return Path(name).suffix.lower() in (".ipynb", ".py")


def runs_for(name: str, runs: Sequence[Run]) -> list[Run]:
    """Check that a study has the runs that it takes, and put them in order of time."""
    if not is_notebook_file(name) and _notebook_named(name) == "temporal":
        from vra_lib.studies.periods import in_order

        if any(_used_tables(run) for run in runs):
            raise InputError("The study temporal models the person records alone. Give it runs without --tables.")
        return in_order(runs)
    if len(runs) != 1:
        raise InputError(f"The study {name} takes one run folder, not {len(runs)}.")
    return list(runs)


def requested_report(
    run: Run, name: str, lmg: str = "", settings: Mapping[str, object] | None = None, earlier: Sequence[Run] = ()
) -> Report:
    """Check a request for one study. One that needs a group, and is given none, takes a well-sampled one.

    ``settings`` are laid over the values that the group's file in ``params/lmg`` has for this notebook. ``earlier``
    are the runs of earlier periods, for the study that takes them.
    """
    notebook = _notebook_named(name)
    if notebook == TABLES_REPORT and not _used_tables(run):
        raise InputError(f"The study {notebook} needs a run that had published tables (vra run --tables).")
    if settings and settings.get("areas_file"):
        if lmg:
            raise InputError("A study takes either a group of the run (--lmg) or your own areas_file, and not both.")
    else:
        lmg = run.group(lmg).key if lmg else _default_group(run, notebook)
    chosen = {**_group_settings(lmg).get(notebook, {}), **(settings or {})}
    check_settings(notebook, chosen, default_settings(Report(notebook).source))

    # A notebook runs inside the run folder, so a path must be made to work from there.
    for setting in chosen:
        if is_path_setting(setting):
            chosen[setting] = path_from(run.folder / "reports", Path(str(chosen[setting])))
    if earlier:
        for earlier_run in earlier:
            earlier_run.group(lmg)  # refuses a run that lacks the group
        chosen["earlier_dirs"] = [path_from(run.folder / "reports", earlier_run.folder) for earlier_run in earlier]
    return Report(notebook, lmg, chosen)


def check_group_files(groups: Sequence[str]) -> None:
    """Refuse a mistake in these groups' files in ``params/lmg``, or in any group's, before a run does its work."""
    for lmg in groups or all_groups():
        _group_settings(lmg)


def _group_settings(lmg: str) -> dict[str, dict[str, object]]:
    """Read a group's papermill file in ``params/lmg``, and return its values by notebook.

    The file is one flat list. Each value goes to every notebook that has such a parameter with another default.
    """
    path = bundled("params") / "lmg" / f"{lmg}.yaml"
    in_file = read_yaml(path) if path.is_file() else {}
    if in_file.get("lmg", lmg) != lmg:
        raise InputError(f"{path} should have 'lmg: {lmg}', like its name, not {in_file['lmg']!r}.")
    values = {str(name): value for name, value in in_file.items() if name not in SET_BY_COMMAND}
    if not values:
        return {}

    defaults_by_notebook = {notebook: default_settings(Report(notebook).source) for notebook in NOTEBOOKS}
    known_names = set().union(*defaults_by_notebook.values())
    for name, value in values.items():
        if isinstance(value, Mapping):
            raise InputError(f"{path}: {name} is a run's parameter. It belongs in a file for 'vra run --params'.")
        if name not in known_names:
            raise InputError(f"{path}: no notebook has a parameter '{name}'.{suggest(name, known_names)}")

    by_notebook = {}
    for notebook, defaults in defaults_by_notebook.items():
        changed = {name: value for name, value in values.items() if name in defaults and value != defaults[name]}
        try:
            check_settings(notebook, changed, defaults)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        by_notebook[notebook] = changed
    return by_notebook


def _used_tables(run: Run) -> bool:
    """Say whether a run converted the Bureau's published tables (``vra run --tables``)."""
    return "converted" in run.info["extras"]


def _notebook_named(name: str) -> str:
    """Return the entry of ``NOTEBOOKS`` that a user means, whatever the case and with dashes or underscores."""
    notebook = name.strip().lower().replace("_", "-")
    if notebook not in NOTEBOOKS:
        raise InputError(
            f"'{name}' is not a study.{suggest(name, NOTEBOOKS)} They are: {', '.join(NOTEBOOKS)}. "
            "A notebook of your own is named by its .ipynb or .py file."
        )
    return notebook


def path_from(folder: Path, path: Path) -> str:
    """Return a path as a notebook in ``folder`` reaches it: relative, so that its page names no home folder."""
    try:
        return os.path.relpath(path.resolve(), folder.resolve())
    except ValueError:  # on another drive
        return str(path.resolve())


def _default_group(run: Run, notebook: str) -> str:
    """Choose the group for a study that was given none. A study of the whole run gets an empty key."""
    if notebook in _WHOLE_RUN:
        return ""
    if notebook in _ABOUT_SMALL_SAMPLES:
        from vra_lib.studies.samples import modelled

        rows = modelled(run)
        small_samples = rows[(rows["n"] < _SMALL_SAMPLE) & (rows["lep_direct"] > 0)]
        if len(small_samples):
            return small_samples["lmg"].mode()[0]  # the group that has the most of them
    return run.largest_group


def _leading_groups(run: Run) -> list[str]:
    """Rank the groups by covered areas, then by limited-English citizens.

    The first group of each family, such as the Asian groups, is moved to the front, so that the top few are varied.
    """
    below_states = run.reported[run.reported["geo_type"] != STATE]
    totals = below_states.groupby("lmg")[["covered", "lep"]].sum()
    ranked = totals.sort_values(["covered", "lep"], ascending=False).index
    families = ranked.map(lambda lmg: all_groups()[lmg].family)
    follows_a_relative = families.duplicated()
    return [*ranked[~follows_a_relative], *ranked[follows_a_relative]]
