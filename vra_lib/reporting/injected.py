"""Notice when papermill has been given a run's parameter file in place of a notebook's.

papermill only warns of a name that the notebook lacks, so the notebook would run to its end under the default
thresholds, and its reader would take them for those of the file.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from IPython.core.getipython import get_ipython

from vra_lib.runs.parameters import Parameters
from vra_lib.support.errors import InputError, listed

#: A name that a cell sets, and the first character of its value.
_ASSIGNMENT = re.compile(r"^(\w+) = (.)", re.MULTILINE)
#: The first line of the cell that papermill injects.
_PAPERMILL_HEADING = "# Parameters\n"


class WrongParameterFile(InputError):
    """Shown in a notebook as its message alone."""

    def _render_traceback_(self) -> list[str]:
        """IPython shows this in place of a traceback."""
        return [str(self)]


def refuse_run_parameters() -> None:
    """Stop the notebook that is running if papermill has injected a run's parameters into it."""
    shell = get_ipython()
    if shell is None:
        return
    executed_cells = shell.user_ns.get("In", [])
    names = misplaced(executed_cells)
    if names:
        raise WrongParameterFile(
            f"These are a run's parameters, not this notebook's: {listed(names)}. A file like params/example.yaml is "
            "for 'vra run --params FILE --out DIR', after which papermill takes '-p run_dir DIR'. The files for "
            "'papermill -f' are in params/lmg/."
        )


def misplaced(cells: Sequence[str]) -> list[str]:
    """Return the run's parameters that papermill's cell sets, given the source of the cells executed so far.

    papermill puts that cell straight after the notebook's own parameters. One of those may share a name with a run's,
    as the minsamp study's list of ``thresholds`` does. Such a name is misplaced only if its value is a mapping, which
    no notebook takes.
    """
    names = []
    for previous_cell, cell in pairwise(cells):
        if not cell.startswith(_PAPERMILL_HEADING):
            continue
        notebook_parameters = {name for name, _ in _ASSIGNMENT.findall(previous_cell)}
        for name, first_character in _ASSIGNMENT.findall(cell):
            is_mapping = first_character == "{"
            if name in Parameters.model_fields and (is_mapping or name not in notebook_parameters):
                names.append(name)
    return names
