"""Notebooks that take turns in one kernel."""

from contextlib import closing

import psutil
import pytest

from vra_lib.reporting.execution import Kernels, ReportError

PROBE = "# %%\nimport os\nprint(os.getpid(), 'left' in globals(), len(In))\nleft = 1\n"


def test_a_kernel_serves_the_next_notebook_as_if_new_unless_one_failed_in_it(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    (tmp_path / "fails.py").write_text("# %%\n1 / 0\n")
    with closing(Kernels(tmp_path)) as kernels:
        first, second = (kernels.execute(tmp_path / "probe.py", {}).cells[0] for _ in range(2))
        with pytest.raises(ReportError, match="cell 1 raised ZeroDivisionError"):
            kernels.execute(tmp_path / "fails.py", {})
        third = kernels.execute(tmp_path / "probe.py", {}).cells[0]
    assert (second.outputs, second.execution_count) == (first.outputs, 1)
    (before, *state), (after, *_) = (cell.outputs[0].text.split() for cell in (first, third))
    assert state == ["False", "2"] and before != after
    assert not psutil.pid_exists(int(before)) and not psutil.pid_exists(int(after))
