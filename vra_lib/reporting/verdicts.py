"""Scrutinise groups for the front page, which gives a verdict even on those that have no dossier."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from vra_lib.runs.run_folder import VERDICT_LIST, Run
from vra_lib.studies.dossier.scrutiny import Scrutiny
from vra_lib.support.output import store_sorted
from vra_lib.support.progress import track
from vra_lib.support.workers import in_workers

#: For fewer groups, starting workers takes longer than the checks.
_WORTH_WORKERS = 8


def record_verdicts(run: Run, groups: Sequence[str], jobs: int, known: Mapping[str, Any] | None = None) -> None:
    """Add those of ``groups`` that have no verdict yet to the run's list, each as soon as it is known.

    Some may be ``known`` from their dossiers.
    """
    entries = run.verdicts | dict(known or {})
    waiting = [lmg for lmg in groups if "verdict" not in entries.get(lmg, {})]
    if known:
        store_sorted(entries, run.folder / VERDICT_LIST)
    if not waiting:
        return
    tasks = [(run.folder, run.info["fingerprint"], lmg) for lmg in waiting]
    results = in_workers(_summarise, tasks, jobs if len(waiting) >= _WORTH_WORKERS else 1)
    for lmg, entry in track(results, "Checking groups", len(waiting)):
        entries[lmg] = entry
        store_sorted(entries, run.folder / VERDICT_LIST)
    _opened.cache_clear()


def _summarise(folder: Path, fingerprint: str, lmg: str) -> tuple[str, dict[str, Any]]:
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
    for shared in ("estimates", "models", "parameters", "places"):  # read now, so that each group's view has them
        getattr(run, shared)
    return run
