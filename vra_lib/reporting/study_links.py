"""The links from a group's dossier to its studies. A study can be added later, so the site renews them."""

import re

from markupsafe import Markup

from vra_lib.reporting.catalogue import GROUP_REPORT, NOTEBOOKS, Report
from vra_lib.reporting.plain_text import display
from vra_lib.runs.run_folder import Run

_SECTION = Markup(
    '<div class="study-links"><p>{lead}</p><ul>{items}</ul>'
    '<p class="small"><code>vra study NAME RUN_DIR --lmg {lmg}</code> adds a '
    "study: model-classes, minsamp, covariate-screening, independence, variances or variance-functions.</p></div>"
)
#: Finds that section in a finished page.
_SECTION_PATTERN = re.compile(r'<div class="study-links">.*?</div>', re.DOTALL)


def study_links(run: Run, lmg: str) -> Markup:
    """List the run's finished studies of this group, and then those of all its groups together."""
    of_this_group = []
    of_all_groups = []
    for name, entry in run.reports.items():
        if entry["notebook"] == GROUP_REPORT or "error" in entry:
            continue
        link = Markup('<a href="{}.html">{}</a>').format(name, entry["title"])
        # Without a group, a user's notebook or table may be about anything.
        is_of_the_run = entry["notebook"] in NOTEBOOKS and not Report.listed_as(entry).areas_file
        if not entry["lmg"] and is_of_the_run:
            of_all_groups.append(Markup("<li>{} (all groups)</li>").format(link))
        elif entry["lmg"] == lmg:
            of_this_group.append(Markup("<li>{}</li>").format(link))
    items = of_this_group + of_all_groups
    lead = "This run has these studies of the group:" if items else "This run has no study of the group yet."
    return _SECTION.format(lead=lead, items=Markup().join(items), lmg=lmg)


def show_study_links(run: Run, lmg: str) -> None:
    """Show :func:`study_links` in a notebook."""
    links = study_links(run, lmg)
    display({"text/html": str(links), "text/plain": links.striptags()}, raw=True)


def with_current_links(page: str, run: Run, lmg: str) -> str:
    """Return a dossier's ``page`` with the studies that the run has now."""
    # Given as a string, the replacement would have its backslashes read as escapes.
    return _SECTION_PATTERN.sub(lambda _: str(study_links(run, lmg)), page, count=1)
