"""A user's own notebook as a report: its name in the site, and the parameters that it is given."""

import re
from collections.abc import Mapping
from pathlib import Path

from vra_lib.reporting.catalogue import Report, page_stem, path_from
from vra_lib.reporting.notebook_settings import SET_BY_COMMAND, is_path_setting
from vra_lib.runs.run_folder import Run
from vra_lib.support.errors import InputError, listed, shortened, suggest

#: A user's page is named by this and its file's stem, so that an edited copy of a study does not replace ours.
_PREFIX = "user-"
#: A name that a line of a cell sets, with or without a type.
_ASSIGNMENT = re.compile(r"^(\w+)\s*(?::[^=\n]+)?=(?!=)", re.MULTILINE)


def requested_report(run: Run, path: Path, lmg: str, settings: Mapping[str, object]) -> Report:
    """Check a request to execute the notebook at ``path``. Without ``lmg``, the notebook's own default stands."""
    parameters = [name for name in _parameter_names(path) if name not in SET_BY_COMMAND]
    chosen = dict(settings)
    for name, value in settings.items():
        if name not in parameters:
            known = listed(parameters, 10) or "none"
            raise InputError(f"{path} has no parameter '{name}'.{suggest(name, parameters)} It has: {known}.")
        if is_path_setting(name):
            chosen[name] = path_from(path.resolve().parent, Path(str(value)))
    return Report(_PREFIX + page_stem(path), run.group(lmg).key if lmg else "", chosen, path.resolve())


def parameters_for(report: Report, run: Run) -> dict[str, object]:
    """Return what papermill gives a user's notebook, which runs in its own folder."""
    parameters: dict[str, object] = {"run_dir": path_from(report.source.parent, run.folder)}
    if report.lmg or "lmg" not in _parameter_names(report.source):
        parameters["lmg"] = report.lmg
    return parameters | dict(report.settings)


def _parameter_names(path: Path) -> list[str]:
    """Return the names in a notebook's cell tagged ``parameters``. Refuse one that would ignore the run it is given."""
    import jupytext  # slow to import, and seldom needed

    if not path.is_file():
        raise InputError(f"There is no notebook {path}.")
    try:
        notebook = jupytext.read(path)
    except Exception as error:  # a damaged file can fail in any of several parsers
        raise InputError(f"{path} cannot be read as a notebook: {shortened(str(error), 120)}") from None
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if not code_cells:
        raise InputError(f"{path} has no code to execute.")
    for cell in code_cells:
        if "parameters" in cell.metadata.get("tags", []):
            return _ASSIGNMENT.findall(cell.source)
    # Without that tag, papermill puts its values first, where the notebook's own would replace them.
    for cell in code_cells:
        if replaced := [name for name in _ASSIGNMENT.findall(cell.source) if name in SET_BY_COMMAND]:
            raise InputError(
                f"{path} sets {replaced[0]} itself, and would ignore the command's. Set it in a cell of its own that "
                'has the tag "parameters". In a .py file, that cell starts with: # %% tags=["parameters"]'
            )
    return []
