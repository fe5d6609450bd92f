"""Execute a notebook with papermill, on this interpreter, whatever Jupyter kernels the user has."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import jupytext
import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbformat import NotebookNode
from papermill.exceptions import PapermillExecutionError
from papermill.execute import ERROR_MARKER_TAG
from zmq import ZMQError

from vra_lib.reporting.display import TooThin

_ATTEMPTS = 3
#: A socket file's path holds 103 bytes on macOS, and Jupyter adds a few to ours.
_LONGEST_SOCKET_PATH = 95
_START = "--IPKernelApp.exec_lines=__import__('vra_lib.support.workers').support.workers.collect_seldom()"
_KERNEL_COMMAND = [sys.executable, "-m", "ipykernel_launcher", _START, "-f", "{connection_file}"]
#: What outlives a notebook is mostly modules. Once frozen, they are not swept again.
_CLEAR = "get_ipython().reset(new_session=True); __import__('gc').collect(); __import__('gc').freeze()"
#: Reports run side by side, so each keeps to one core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ReportError(Exception):
    """A notebook did not run to its end."""


def execute(source: Path, parameters: Mapping[str, object], working_folder: Path) -> NotebookNode:
    """Run a jupytext notebook in ``working_folder``, in a kernel of its own, and return it with its outputs."""
    with closing(Kernels(working_folder)) as kernels:
        return kernels.execute(source, parameters)


class Kernels:
    """Kernels that serve one notebook after another, since a new one spends seconds on its imports.

    Each notebook starts with an empty namespace. A kernel in which one has failed is not used again.
    """

    def __init__(self, working_folder: Path) -> None:
        self._working_folder = working_folder
        self._idle: list[_Kernel] = []
        self._closed = False

    def execute(self, source: Path, parameters: Mapping[str, object]) -> NotebookNode:
        """Run a jupytext notebook, and return it with its outputs. Several threads may call this at once.

        A kernel that dies before the first cell is started again. An error in a cell is not retried.
        """
        for attempt in range(1, _ATTEMPTS + 1):
            with tempfile.TemporaryDirectory(prefix="vra-report-") as scratch:
                executed = Path(scratch) / "executed.ipynb"
                try:
                    with self._borrowed(socket_files=attempt < _ATTEMPTS) as kernel:
                        return _without_bookkeeping(self._in_kernel(kernel, source, parameters, executed))
                except (RuntimeError, OSError, ZMQError) as error:
                    if _began(executed):
                        raise ReportError(f"the kernel stopped ({error})") from None
                    if attempt == _ATTEMPTS:
                        raise ReportError(f"the kernel failed to start {_ATTEMPTS} times ({error})") from None
        raise AssertionError("the last attempt returns or raises")

    def close(self) -> None:
        """End the idle kernels. Any that is busy ends with its notebook."""
        self._closed = True
        while self._idle:
            self._idle.pop().end()

    def _in_kernel(
        self, kernel: "_Kernel", source: Path, parameters: Mapping[str, object], executed: Path
    ) -> NotebookNode:
        try:
            return papermill.execute_notebook(
                jupytext.read(source),
                executed,
                dict(parameters),
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                km=kernel,
                resources={"metadata": {"path": str(self._working_folder)}},
            )
        except PapermillExecutionError as error:
            if error.ename == TooThin.__name__:
                return _up_to_the_stop(nbformat.read(executed, as_version=4))
            raise ReportError(f"cell {error.exec_count} raised {error.ename}: {error.evalue}") from None

    @contextmanager
    def _borrowed(self, *, socket_files: bool) -> Iterator["_Kernel"]:
        try:
            kernel = self._idle.pop()
        except IndexError:
            kernel = _Kernel(socket_files=socket_files)
        with ExitStack() as unless_kept:
            unless_kept.callback(kernel.end)
            yield kernel
            if not self._closed and kernel.clear():
                self._idle.append(kernel)
                unless_kept.pop_all()


class _Kernel(AsyncKernelManager):
    def __init__(self, *, socket_files: bool) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="vra-kernel-")
        self._clients: list[Any] = []
        # Socket files cannot collide as ports chosen at the same moment do. Where they cannot be had, Jupyter's own
        # choice stands: ports on the loopback address.
        socket = Path(self._scratch.name, "socket")
        usable = socket_files and os.name == "posix" and len(os.fsencode(socket)) <= _LONGEST_SOCKET_PATH
        local = {"transport": "ipc", "ip": str(socket)} if usable else {}
        super().__init__(**local, connection_file=str(socket.with_name("connection.json")))

    @property
    def kernel_spec(self) -> KernelSpec:
        # An empty IPython folder keeps the user's start-up scripts out of the report.
        environment = {"IPYTHONDIR": self._scratch.name, "MPLBACKEND": "agg", **_ONE_THREAD}
        return KernelSpec(argv=list(_KERNEL_COMMAND), language="python", env=environment)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        await super().start_kernel(**options, stderr=DEVNULL)

    def client(self, **options: Any) -> Any:
        self._clients.append(super().client(**options))
        return self._clients[-1]

    def clear(self) -> bool:
        """Forget the last notebook, and say whether that worked."""
        try:
            reply = run_sync(self._clients[-1].execute_interactive)(_CLEAR, silent=True, timeout=60)
        except TimeoutError:
            return False
        self._hang_up()
        return reply["content"]["status"] == "ok"

    def end(self) -> None:
        """Stop the process, and remove its files."""
        self._hang_up()
        if self.has_kernel and run_sync(self.is_alive)():
            run_sync(self.shutdown_kernel)()
        run_sync(self.cleanup_resources)()
        self._scratch.cleanup()

    def _hang_up(self) -> None:
        while self._clients:
            self._clients.pop().stop_channels()


def _up_to_the_stop(notebook: NotebookNode) -> NotebookNode:
    """Keep the cells that ran, without the exception that ended them or papermill's pointers to it."""
    cells = []
    for cell in (cell for cell in notebook.cells if ERROR_MARKER_TAG not in cell.metadata.get("tags", [])):
        cells.append(cell)
        if any(output.output_type == "error" for output in cell.get("outputs", [])):
            cell.outputs = [output for output in cell.outputs if output.output_type != "error"]
            break
    notebook.cells = cells
    return notebook


def _began(executed: Path) -> bool:
    cells = nbformat.read(executed, as_version=4).cells if executed.exists() else []
    return any(cell.metadata.get("papermill", {}).get("start_time") for cell in cells)


def _without_bookkeeping(notebook: NotebookNode) -> NotebookNode:
    """Drop timings and temporary paths, and the pairing, which belongs to the source and not to this copy."""
    for key in ("papermill", "jupytext"):
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata["tags"]} if cell.metadata.get("tags") else {}
    return notebook
