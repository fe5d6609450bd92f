"""All that a study imports, beside the verbs and ``vra_lib.models``.

``page`` shows sentences, tables and figures. A :class:`Subject` is one group's areas, from a run or from your own
table, to fit in any way.

Examples
--------
>>> import vra_lib
>>> from vra_lib.workbench import Subject, page
>>> subject = Subject.of(vra_lib.run(lmg="korean"), "korean")  # doctest: +SKIP
>>> outcomes = {"MLN-D": subject.fit("mln-d"), "DM": subject.fit("dm")}  # doctest: +SKIP
>>> page.fallbacks(outcomes)  # doctest: +SKIP
>>> subject.show_gaps(subject.gaps(outcomes, "lep"), "Respondents", "Model less direct")  # doctest: +SKIP
"""

from vra_lib.reporting.figures.canvas import COLOURS
from vra_lib.reporting.html_tables import COUNT
from vra_lib.reporting.tables import STAGE_LABELS
from vra_lib.reporting.wording import plural
from vra_lib.studies.chance import joined, margin
from vra_lib.studies.samples import size_class
from vra_lib.workbench.showing import Page, page
from vra_lib.workbench.subject import Subject

__all__ = [
    "COLOURS",
    "COUNT",
    "STAGE_LABELS",
    "Page",
    "Subject",
    "joined",
    "margin",
    "page",
    "plural",
    "size_class",
]
