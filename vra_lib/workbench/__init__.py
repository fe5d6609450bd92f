"""All that a study imports, beside the verbs and ``vra_lib.models``."""

from vra_lib.reporting.figures.canvas import COLOURS
from vra_lib.reporting.html_tables import COUNT
from vra_lib.reporting.tables import STAGE_LABELS
from vra_lib.reporting.wording import plural
from vra_lib.studies.chance import against_ninety, coverage_error, joined, margin
from vra_lib.studies.samples import size_class
from vra_lib.support.errors import listed
from vra_lib.workbench.blocks import Blocks
from vra_lib.workbench.conversion import Conversion
from vra_lib.workbench.domains import Domains
from vra_lib.workbench.dossier import Dossier
from vra_lib.workbench.history import History
from vra_lib.workbench.results import Results
from vra_lib.workbench.sample_census import SampleCensus
from vra_lib.workbench.screening import Screening
from vra_lib.workbench.showing import Page, page
from vra_lib.workbench.subject import Subject
from vra_lib.workbench.trials import Trials
from vra_lib.workbench.variances import Variances

__all__ = [
    "COLOURS",
    "COUNT",
    "STAGE_LABELS",
    "Blocks",
    "Conversion",
    "Domains",
    "Dossier",
    "History",
    "Page",
    "Results",
    "SampleCensus",
    "Screening",
    "Subject",
    "Trials",
    "Variances",
    "against_ninety",
    "coverage_error",
    "joined",
    "listed",
    "margin",
    "page",
    "plural",
    "size_class",
]
