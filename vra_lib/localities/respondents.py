"""Public microdata, counted in the cells that the published tables are made of.

The counting is part of the one pass over the records, and so is in :mod:`vra_lib.data.tabulation.respondents`.
"""

from collections.abc import Sequence

from vra_lib.data.files import Source
from vra_lib.data.survey import read_survey
from vra_lib.data.tabulation.respondents import Respondents
from vra_lib.support.errors import InputError

__all__ = ["Respondents", "count_respondents"]


def count_respondents(sources: Sequence[Source], *, split: bool = True) -> Respondents:
    """Read public microdata for their cells alone. A run has them already, as ``Survey.respondents``.

    ``split`` is the ``older_pumas`` of :func:`read_survey`.
    """
    respondents = read_survey(sources, older_pumas=split, count_cells=True).respondents
    if respondents is None:
        raise InputError("Only public microdata can be counted in the cells of the published tables.")
    return respondents
