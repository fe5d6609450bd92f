"""The links from a group's dossier to its studies. A study can be added later, so the site renews them."""

import re

from IPython.display import display
from markupsafe import Markup

from vra_lib.runs.run_folder import Run

_SECTION = re.compile(r'<div class="study-links">.*?</div>', re.DOTALL)
_PAGE = Markup(
    '<div class="study-links"><p>{}</p><ul>{}</ul><p class="small"><code>vra study NAME RUN_DIR --lmg {}</code> adds a '
    "study: model-classes, minsamp, covariate-screening, independence, variances or variance-functions.</p></div>"
)


def study_links(run: Run, lmg: str) -> Markup:
    """List the run's finished studies of this group, and of all its groups together."""
    items = [
        Markup('<li><a href="{}.html">{}</a>{}</li>').format(name, entry["title"], " (all groups)" * (not entry["lmg"]))
        for name, entry in sorted(run.reports.items(), key=lambda item: not item[1]["lmg"])
        if entry["lmg"] in (lmg, "") and entry["notebook"] != "group-report" and "error" not in entry
    ]
    lead = "This run has these studies of the group:" if items else "This run has no study of the group yet."
    return _PAGE.format(lead, Markup().join(items), lmg)


def show_study_links(run: Run, lmg: str) -> None:
    """Show :func:`study_links` in a notebook."""
    links = study_links(run, lmg)
    display({"text/html": str(links), "text/plain": links.striptags()}, raw=True)


def with_current_links(page: str, run: Run, lmg: str) -> str:
    """Return a dossier's ``page`` with the studies that the run has now."""
    return _SECTION.sub(lambda _: str(study_links(run, lmg)), page, count=1)
