"""A run's site: executed reports in ``reports/``, and ``index.html`` as the way in."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from joblib import Parallel, delayed

from vra_lib.reporting.catalogue import GROUP_REPORT, Report
from vra_lib.reporting.front_page import front_page
from vra_lib.reporting.pages import notebook_page, notebook_title
from vra_lib.reporting.places import PAGE, place_page
from vra_lib.reporting.study_links import with_current_links
from vra_lib.reporting.user_notebooks import parameters_for
from vra_lib.reporting.verdicts import record_verdicts
from vra_lib.reporting.workbook import write_workbook
from vra_lib.runs.decisions import decisions
from vra_lib.runs.run_folder import REPORT_LIST, WORKBOOK, Run
from vra_lib.support.output import read_json, staged, store_sorted, writing
from vra_lib.support.progress import LOG, track
from vra_lib.support.workers import dismiss_workers

if TYPE_CHECKING:
    from nbformat import NotebookNode

    from vra_lib.reporting.execution import Kernels

#: A report is stored as a page, and as the executed notebook.
_REPORT_SUFFIXES = ("html", "ipynb")


def publish(run: Run, reports: Sequence[Report], jobs: int, checked: Sequence[str] = ()) -> None:
    """Execute ``reports``, and write the sheets, the workbook and the front page. A failure stops nothing.

    The front page gets a verdict on each group that has a dossier, and on those that are to be ``checked``.
    """
    rows = decisions(run)
    # The sheets and the workbook need no report, so a thread writes them while this one waits for other processes.
    with ThreadPoolExecutor(1) as thread:
        sheets = thread.submit(_write_sheets, run, rows)
        # A dossier reaches its group's verdict itself, so only the other groups are checked here.
        awaiting_dossier = {report.lmg for report in reports if report.notebook == GROUP_REPORT}
        record_verdicts(run, [lmg for lmg in checked if lmg not in awaiting_dossier], jobs)
        if checked and jobs > 1:
            dismiss_workers()  # the kernels need their memory
        dossier_verdicts = _execute_all(run, reports, jobs) if reports else {}
    sheets.result()  # raises any error that the thread met

    with_dossier = _groups_with_dossier(run)
    # A group whose dossier has just failed, or was made by an earlier command, may still lack its verdict.
    needing_verdict = list(dict.fromkeys([*checked, *with_dossier]))
    record_verdicts(run, needing_verdict, jobs, dossier_verdicts)
    _renew_links(run, with_dossier)
    with staged(run.folder) as scratch:
        (scratch / "index.html").write_text(front_page(run, rows), encoding="utf-8")


def load_jupyter() -> type["Kernels"]:
    """Import what executes reports. It takes seconds, and is often not needed."""
    # Built here once, the font cache is not built, and announced, by every kernel.
    import matplotlib.font_manager  # noqa: F401

    from vra_lib.reporting.execution import Kernels

    return Kernels


def remaining(run: Run, reports: Sequence[Report]) -> list[Report]:
    """Return those of ``reports`` that the run does not yet hold, executed with the same settings."""
    finished = {name: entry for name, entry in run.reports.items() if "error" not in entry}
    to_execute = []
    for report in reports:
        if report.name not in finished or finished[report.name].get("settings", {}) != report.settings:
            to_execute.append(report)
    kept_count = len(reports) - len(to_execute)
    if kept_count:
        LOG.info("Resuming: %d of %d reports were already executed.", kept_count, len(reports))
    return to_execute


def pages_of(folder: Path) -> list[str]:
    """List the pages of the run that ``folder`` holds, and nothing that the user has put beside them."""
    pages = [REPORT_LIST, "index.html"]
    for listed_name in read_json(folder / REPORT_LIST):
        name = Path(listed_name).name  # these files will be deleted, so an edited list must not lead out of the folder
        pages += [f"reports/{name}.{suffix}" for suffix in _REPORT_SUFFIXES]
    return pages


def _groups_with_dossier(run: Run) -> list[str]:
    """Return the groups whose dossier the run holds, executed to its end."""
    finished = [entry for entry in run.reports.values() if "error" not in entry]
    return [entry["lmg"] for entry in finished if entry["notebook"] == GROUP_REPORT]


def _write_sheets(run: Run, rows: pd.DataFrame) -> None:
    """Write the workbook and the page of places from the ``rows`` of a run's decisions, unless the run has them."""
    with staged(run.folder) as scratch:
        if not (run.folder / WORKBOOK).exists():
            write_workbook(run, rows, scratch / WORKBOOK)
        if not (run.folder / PAGE).exists():
            (scratch / PAGE).write_text(place_page(run, rows), encoding="utf-8")


def _execute_all(run: Run, reports: Sequence[Report], jobs: int) -> dict[str, Any]:
    """Execute and list the reports, and return the verdicts that the dossiers among them reached."""
    entries = dict(run.reports)
    verdicts = {}
    # The validation study takes much the longest. Started first, it does not leave the other cores idle at the end.
    longest_first = sorted(reports, key=lambda report: report.notebook != "validation")
    # Threads are enough: the work happens in the kernels' own processes.
    parallel = Parallel(jobs, backend="threading", return_as="generator_unordered", batch_size=1)
    kernels_class = load_jupyter()
    with closing(kernels_class(run.folder / "reports")) as kernels:
        results = parallel(delayed(_make)(report, run, kernels) for report in longest_first)
        for entry in track(results, "Executing reports", len(reports)):
            if "verdict" in entry:
                verdicts[entry["lmg"]] = entry.pop("verdict")
            entries[Report.listed_as(entry).name] = entry
            # Listed as soon as it exists, so that an interrupted run leaves no page unaccounted for.
            store_sorted(entries, run.folder / REPORT_LIST)
    return verdicts


def _make(report: Report, run: Run, kernels: "Kernels") -> dict[str, Any]:
    """Execute one report, write its page and its notebook, and return its entry for the run's list of reports.

    The entry has the ``notebook``, the ``lmg`` and any ``settings``; and either the ``error``, or the ``title`` with
    any ``verdict`` that the notebook reached.
    """
    import nbformat

    from vra_lib.reporting.execution import ReportError, execute

    entry: dict[str, Any] = {"notebook": report.notebook, "lmg": report.lmg}
    if report.settings:
        entry["settings"] = dict(report.settings)
    with writing(run.folder):
        (run.folder / "reports").mkdir(exist_ok=True)
    try:
        if report.path:
            # It runs in its own folder, as it does in Jupyter, and in a kernel that it may change as it likes.
            notebook = execute(report.path, parameters_for(report, run), report.path.parent, inline_figures=True)
        else:
            notebook = kernels.execute(report.source, {"run_dir": "..", "lmg": report.lmg, **report.settings})
    except ReportError as error:
        _remove_report(run.folder, report.name)  # an earlier execution's page must not pass for this one's
        return entry | {"error": str(error)}
    with staged(run.folder / "reports") as scratch:
        nbformat.write(notebook, scratch / f"{report.name}.ipynb")
        page = notebook_page(notebook, run, report.name, report.subject)
        (scratch / f"{report.name}.html").write_text(page, encoding="utf-8")
    verdict = _handed_over(notebook, "verdict")
    if verdict is not None and not report.path:  # an edited copy of the dossier does not speak for the run
        entry["verdict"] = verdict
    return entry | {"title": notebook_title(notebook, otherwise=report.name)}


def _handed_over(notebook: "NotebookNode", name: str) -> dict[str, Any] | None:
    """Return what an executed notebook kept under ``name`` with :func:`display.hand_over`, if anything."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            metadata = output.get("metadata", {})
            if name in metadata:
                return dict(metadata[name])
    return None


def _renew_links(run: Run, groups: Sequence[str]) -> None:
    """Make these groups' dossiers link to the studies that the run has now."""
    for lmg in groups:
        path = run.folder / "reports" / f"{Report(GROUP_REPORT, lmg).name}.html"
        if not path.exists():
            continue
        page = path.read_text(encoding="utf-8")
        renewed = with_current_links(page, run, lmg)
        if renewed != page:
            with staged(path.parent) as scratch:
                (scratch / path.name).write_text(renewed, encoding="utf-8")


def _remove_report(folder: Path, name: str) -> None:
    for suffix in _REPORT_SUFFIXES:
        (folder / "reports" / f"{name}.{suffix}").unlink(missing_ok=True)
