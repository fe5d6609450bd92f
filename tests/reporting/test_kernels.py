"""Notebooks that take turns in one kernel, and kernels that die."""

import sys
from contextlib import closing

import psutil
import pytest

from vra_lib.reporting import execution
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


def test_the_error_quotes_the_end_of_what_a_kernel_wrote_as_it_died_at_its_start(tmp_path, monkeypatch):
    dying = (
        "import sys; sys.stderr.buffer.write(b'early chatter\\n' + b'\\xff noise\\n' * 20_000); import no_such_module"
    )
    monkeypatch.setattr(execution, "_KERNEL_COMMAND", [sys.executable, "-c", dying, "{connection_file}"])
    (tmp_path / "probe.py").write_text(PROBE)
    with pytest.raises(ReportError, match="failed to start 3 times") as raised:
        execution.execute(tmp_path / "probe.py", {}, tmp_path)
    message = str(raised.value)
    assert message.endswith("ModuleNotFoundError: No module named 'no_such_module'")
    assert "early chatter" not in message and len(message) < 1000


def test_a_kernel_that_dies_in_a_cell_is_not_started_again(tmp_path):
    (tmp_path / "dies.py").write_text(
        "# %%\nimport os\nprint('began', file=open('log', 'a'), flush=True)\nos._exit(1)\n"
    )
    with pytest.raises(ReportError, match="the kernel stopped"):
        execution.execute(tmp_path / "dies.py", {}, tmp_path)
    assert (tmp_path / "log").read_text() == "began\n"
