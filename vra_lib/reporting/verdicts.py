"""Scrutinise groups for the front page, which gives a verdict even on those that have no dossier.

A run that checks no group loads this module too, so ``vra_lib.studies`` is imported only where it is needed.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from vra_lib.runs.run_folder import VERDICT_LIST, Run
from vra_lib.support.output import store_sorted
from vra_lib.support.progress import track
from vra_lib.support.workers import in_workers

#: For fewer groups, starting workers takes longer than the checks.
_WORTH_WORKERS = 8


def verdict_label(run: Run, lmg: str) -> str:
    """Return the front page's words for a group's verdict, or for why it has none."""
    entry = run.verdicts.get(lmg)
    if not entry:
        return "Not checked"
    from vra_lib.studies.dossier.checks import VERDICTS

    return VERDICTS.get(entry.get("verdict", ""), "Checks failed to run")


def answer_label(run: Run, lmg: str, question: str) -> str | None:
    """Return the words for a group's answer on ``sample`` or on ``fit``. A release's list of verdicts has neither."""
    answer = run.verdicts.get(lmg, {}).get(question)
    if answer is None:
        return None
    from vra_lib.studies.dossier.checks import ANSWERS

    return ANSWERS[question].get(answer)


def record_verdicts(run: Run, groups: Sequence[str], jobs: int, known: Mapping[str, Any] | None = None) -> None:
    """Add those of ``groups`` that have no verdict yet to the run's list, each as soon as it is known.

    Some may be ``known`` from their dossiers.
    """
    entries = run.verdicts | dict(known or {})
    if known:
        store_sorted(entries, run.folder / VERDICT_LIST)
    waiting = [lmg for lmg in groups if "verdict" not in entries.get(lmg, {})]
    if not waiting:
        return
    if len(waiting) < _WORTH_WORKERS:
        jobs = 1
    tasks = [(run.folder, run.info["fingerprint"], lmg) for lmg in waiting]
    for lmg, entry in track(in_workers(_check_group, tasks, jobs), "Checking groups", len(waiting)):
        entries[lmg] = entry
        store_sorted(entries, run.folder / VERDICT_LIST)
    _opened.cache_clear()  # without workers, it is this process that holds the second copy of the run


def _check_group(folder: Path, fingerprint: str, lmg: str) -> tuple[str, dict[str, Any]]:
    """Return a group's key with its entry for the list of verdicts: the summary of its checks, or their ``error``."""
    from vra_lib.studies.dossier.scrutiny import Scrutiny

    try:
        # On one group's small tables, Arrow's strings cost a fifth of the time.
        with pd.option_context("mode.string_storage", "python"):
            return lmg, Scrutiny.of(_opened(folder, fingerprint), lmg).summary
    except Exception as error:  # like a failed report, it is recorded and told, and stops no other group
        return lmg, {"error": f"{type(error).__name__}: {error}"}


@lru_cache(maxsize=1)
def _opened(folder: Path, _fingerprint: str) -> Run:
    """Open a run once for all of a worker's groups. A later run in the same folder has another fingerprint."""
    run = Run(folder)
    # A run reads each table when it is first asked for. Asked for now, they are shared by every group's view of it.
    for table in ("estimates", "models", "parameters", "places"):
        getattr(run, table)
    return run
