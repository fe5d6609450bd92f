"""How our processes are tuned. Workers lean on two private parts of joblib, and must work without either."""

import platform
import subprocess
import sys

import pytest
from joblib.externals import loky

from vra_lib.support.workers import dismiss_workers, in_workers


def test_this_joblib_has_the_limit_on_growth_and_our_workers_raise_it():
    def limit():
        from joblib.externals.loky import process_executor

        return process_executor._MAX_MEMORY_LEAK_SIZE

    assert list(in_workers(limit, [()], jobs=2)) == [2 * 1024**3]
    assert list(in_workers(limit, [()], jobs=1)) == [limit()] != [2 * 1024**3]
    dismiss_workers()


def test_a_worker_does_its_task_if_lokys_module_has_moved():
    script = """
import os, sys
from joblib.externals import loky
from vra_lib.support import workers
del loky.process_executor
sys.modules["joblib.externals.loky.process_executor"] = None
print(workers._work(pow, (2, 5), parent_id=os.getppid(), show_log=False))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "32\n"


def test_workers_still_serve_if_they_cannot_be_dismissed(monkeypatch):
    monkeypatch.delattr(loky, "get_reusable_executor")
    dismiss_workers()
    assert sorted(in_workers(pow, [(2, 5), (3, 2)], jobs=2)) == [9, 32]
    monkeypatch.undo()
    dismiss_workers()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the settings are glibc's")
def test_freed_memory_is_reused_and_not_asked_for_again():
    script = """
import resource
from vra_lib.support.workers import collect_seldom
{}
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(100):
    blocks = [bytearray(1_000_000) for _ in range(8)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""

    def page_faults(first):
        return int(subprocess.check_output([sys.executable, "-c", script.format(first)]))

    assert page_faults("collect_seldom()") < page_faults("") / 10
