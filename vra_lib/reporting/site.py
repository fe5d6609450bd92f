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
from vra_lib.reporting.pages import notebook_page
from vra_lib.reporting.places import PAGE, place_page
from vra_lib.reporting.study_links import with_current_links
from vra_lib.reporting.verdicts import record_verdicts
from vra_lib.reporting.workbook import write_workbook
from vra_lib.runs.run_folder import REPORT_LIST, WORKBOOK, Run
from vra_lib.studies.decisions import decisions
from vra_lib.support.output import read_json, staged, store_sorted, writing
from vra_lib.support.progress import LOG, track
from vra_lib.support.workers import dismiss_workers

if TYPE_CHECKING:
    from vra_lib.reporting.execution import Kernels


def publish(run: Run, reports: Sequence[Report], jobs: int, checked: Sequence[str] = ()) -> None:
    """Execute ``reports``, and write the sheets, the workbook and the front page. A failure stops nothing.

    The front page gets a verdict on each group that has a dossier, and on those that are to be ``checked``.
    """
    rows = decisions(run)
    with ThreadPoolExecutor(1) as thread:  # these two need no report, and fill the wait for other processes
        sheets = thread.submit(_write_sheets, run, rows)
        coming = {report.lmg for report in reports if report.notebook == GROUP_REPORT}
        record_verdicts(run, [lmg for lmg in checked if lmg not in coming], jobs)
        if checked and jobs > 1:
            dismiss_workers()
        verdicts = _execute_all(run, reports, jobs) if reports else {}
    sheets.result()
    dossiers = [
        entry["lmg"] for entry in run.reports.values() if entry["notebook"] == GROUP_REPORT and "error" not in entry
    ]
    record_verdicts(run, list(dict.fromkeys([*checked, *dossiers])), jobs, verdicts)
    _renew_links(run, dossiers)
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
    done = {name: entry.get("settings") for name, entry in run.reports.items() if "error" not in entry}
    left = [report for report in reports if report.name not in done or (done[report.name] or {}) != report.settings]
    if kept := len(reports) - len(left):
        LOG.info("Resuming: %d of %d reports were already executed.", kept, len(reports))
    return left


def pages_of(folder: Path) -> list[str]:
    """List the pages of the run that ``folder`` holds, and nothing that the user has put beside them."""
    names = [Path(name).name for name in read_json(folder / REPORT_LIST)]
    return [REPORT_LIST, "index.html", *(f"reports/{name}.{suffix}" for name in names for suffix in ("html", "ipynb"))]


def _write_sheets(run: Run, rows: pd.DataFrame) -> None:
    with staged(run.folder) as scratch:
        if not (run.folder / WORKBOOK).exists():
            write_workbook(run, rows, scratch / WORKBOOK)
        if not (run.folder / PAGE).exists():
            (scratch / PAGE).write_text(place_page(run, rows), encoding="utf-8")


def _execute_all(run: Run, reports: Sequence[Report], jobs: int) -> dict[str, Any]:
    """Execute and list the reports, and return the verdicts that the dossiers among them reached."""
    entries, verdicts = dict(run.reports), {}
    longest_first = sorted(reports, key=lambda report: report.notebook != "validation")
    # Threads are enough: the work happens in the kernels' own processes.
    parallel = Parallel(jobs, backend="threading", return_as="generator_unordered", batch_size=1)
    with closing(load_jupyter()(run.folder / "reports")) as kernels:
        results = parallel(delayed(_make)(report, run, kernels) for report in longest_first)
        for entry in track(results, "Executing reports", len(reports)):
            if "verdict" in entry:
                verdicts[entry["lmg"]] = entry.pop("verdict")
            entries[Report(entry["notebook"], entry["lmg"]).name] = entry
            # Listed as soon as it exists, so that an interrupted run leaves no page unaccounted for.
            store_sorted(entries, run.folder / REPORT_LIST)
    return verdicts


def _make(report: Report, run: Run, kernels: "Kernels") -> dict[str, Any]:
    import nbformat

    from vra_lib.reporting.execution import ReportError

    entry: dict[str, Any] = {"notebook": report.notebook, "lmg": report.lmg}
    if report.settings:
        entry["settings"] = dict(report.settings)
    parameters = {"run_dir": "..", "lmg": report.lmg, **report.settings}
    with writing(run.folder):
        (run.folder / "reports").mkdir(exist_ok=True)
    try:
        notebook = kernels.execute(report.source, parameters)
    except ReportError as error:
        _remove(run.folder, report.name)
        return entry | {"error": str(error)}
    with staged(run.folder / "reports") as scratch:
        nbformat.write(notebook, scratch / f"{report.name}.ipynb")
        page = notebook_page(notebook, run, report.name, report.subject)
        (scratch / f"{report.name}.html").write_text(page, encoding="utf-8")
    handed = (output.get("metadata", {}) for cell in notebook.cells for output in cell.get("outputs", []))
    entry |= next(({"verdict": dict(own["verdict"])} for own in handed if "verdict" in own), {})
    return entry | {"title": notebook.cells[0].source.partition("\n")[0].lstrip("# ")}


def _renew_links(run: Run, groups: Sequence[str]) -> None:
    for lmg in groups:
        path = run.folder / "reports" / f"{Report(GROUP_REPORT, lmg).name}.html"
        page = path.read_text(encoding="utf-8") if path.exists() else ""
        if (renewed := with_current_links(page, run, lmg)) != page:
            with staged(path.parent) as scratch:
                (scratch / path.name).write_text(renewed, encoding="utf-8")


def _remove(folder: Path, name: str) -> None:
    for suffix in ("html", "ipynb"):
        (folder / "reports" / f"{name}.{suffix}").unlink(missing_ok=True)
