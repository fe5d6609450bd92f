"""Execute a notebook with papermill, on this interpreter, whatever Jupyter kernels the user has."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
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

#: How many times a kernel is started for one notebook.
_ATTEMPTS = 3
#: A socket file's path holds 103 bytes on macOS, and Jupyter adds a few to ours.
_LONGEST_SOCKET_PATH = 95
#: A new kernel runs this line. It uses ``__import__`` so as to leave no name behind for a notebook to find.
_START = "--IPKernelApp.exec_lines=__import__('vra_lib.support.workers').support.workers.collect_seldom()"
_KERNEL_COMMAND = [sys.executable, "-m", "ipykernel_launcher", _START, "-f", "{connection_file}"]
#: A kernel runs this between notebooks. What outlives one is mostly modules. Once frozen, they are not swept again.
_CLEAR = "get_ipython().reset(new_session=True); __import__('gc').collect(); __import__('gc').freeze()"
_SECONDS_TO_CLEAR = 60
#: Reports run side by side, so each keeps to one core.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: How much of the end of a kernel's stderr is quoted. A traceback has its cause there.
_QUOTED_LINES = 5
_QUOTED_BYTES = 1000


class ReportError(Exception):
    """A notebook did not run to its end."""


class _FailedStart(Exception):
    """A kernel died, or could not be reached, before a notebook's first cell."""

    def __init__(self, cause: Exception, stderr_end: str) -> None:
        super().__init__(str(cause))
        self.stderr_end = stderr_end


def execute(
    source: Path, parameters: Mapping[str, object], working_folder: Path, *, inline_figures: bool = False
) -> NotebookNode:
    """Run a jupytext notebook in ``working_folder``, in a kernel of its own, and return it with its outputs.

    With ``inline_figures``, pyplot's figures are shown as they are in Jupyter. Our own notebooks do without pyplot.
    """
    with closing(Kernels(working_folder, inline_figures=inline_figures)) as kernels:
        return kernels.execute(source, parameters)


class Kernels:
    """Kernels that serve one notebook after another, since a new one spends seconds on its imports.

    Each notebook starts with an empty namespace. A kernel in which one has failed is not used again.

    On the demonstration, with its 14 notebooks, sharing takes 0.75 of the time of a fresh kernel for each (0.68 to
    0.78), and 1.16 times the memory. Those are medians of three pairs, with numba's code already compiled, on two cores
    of an AMD EPYC that had other work too.
    ``python -m tests.benchmarks.kernels`` repeats it. Sharing is worth keeping only while it saves a tenth.
    """

    def __init__(self, working_folder: Path, *, inline_figures: bool = False) -> None:
        self._figure_backend = "module://matplotlib_inline.backend_inline" if inline_figures else "agg"
        self._working_folder = working_folder
        self._idle: list[_Kernel] = []
        self._closed = False

    def execute(self, source: Path, parameters: Mapping[str, object]) -> NotebookNode:
        """Run a jupytext notebook, and return it with its outputs. Several threads may call this at once.

        A kernel that dies before the first cell is started again, and if it keeps doing so the error quotes the end
        of its stderr. An error in a cell is not retried.
        """
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                # The last attempt uses ports, in case socket files are what fails.
                return self._attempt(source, parameters, socket_files=attempt < _ATTEMPTS)
            except _FailedStart as failure:
                message = f"the kernel failed to start {_ATTEMPTS} times ({failure})"
                if failure.stderr_end:
                    message += f". Its error output ended:\n{failure.stderr_end}"
        raise ReportError(message)

    def close(self) -> None:
        """End the idle kernels. Any that is busy ends with its notebook."""
        self._closed = True
        while self._idle:
            self._idle.pop().end()

    def _attempt(self, source: Path, parameters: Mapping[str, object], *, socket_files: bool) -> NotebookNode:
        """Run a notebook in an idle kernel or a new one, and tell a failure to start from a later death."""
        try:
            kernel = self._idle.pop()  # not tested first, since another thread could then take the last
        except IndexError:
            kernel = _Kernel(socket_files=socket_files, figure_backend=self._figure_backend)
        cells_begun: list[NotebookNode] = []
        try:
            with self._in_use(kernel):
                notebook = self._run_papermill(kernel, source, parameters, cells_begun)
        except (RuntimeError, OSError, ZMQError) as error:
            if cells_begun:
                raise ReportError(f"the kernel stopped ({error})") from None
            raise _FailedStart(error, kernel.stderr_end) from None
        return _without_bookkeeping(notebook)

    @contextmanager
    def _in_use(self, kernel: "_Kernel") -> Iterator[None]:
        """After the block, clear the kernel and keep it for the next notebook. After any failure, end it."""
        reusable = False
        try:
            yield
            reusable = not self._closed and kernel.clear()
        finally:
            if reusable:
                self._idle.append(kernel)
            else:
                kernel.end()

    def _run_papermill(
        self, kernel: "_Kernel", source: Path, parameters: Mapping[str, object], cells_begun: list[NotebookNode]
    ) -> NotebookNode:
        """Run a notebook in ``kernel``, adding each code cell to ``cells_begun`` as it is sent there."""
        with tempfile.TemporaryDirectory(prefix="vra-report-") as scratch:
            executed = Path(scratch) / "executed.ipynb"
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
                    on_cell_execute=lambda cell, **_: cells_begun.append(cell),
                )
            except PapermillExecutionError as error:
                # A cell raised an error. papermill has saved the notebook as far as it got.
                if error.ename == TooThin.__name__:
                    return _up_to_the_stop(nbformat.read(executed, as_version=4))
                raise ReportError(f"cell {error.exec_count} raised {error.ename}: {error.evalue}") from None


class _Kernel(AsyncKernelManager):
    """One kernel process, with a scratch folder for its sockets, its settings and its stderr.

    papermill starts it, through :meth:`start_kernel`, and opens a :meth:`client` for each notebook.
    """

    def __init__(self, *, socket_files: bool, figure_backend: str = "agg") -> None:
        self._figure_backend = figure_backend
        self._scratch = tempfile.TemporaryDirectory(prefix="vra-kernel-")
        scratch = Path(self._scratch.name)
        self._stderr_file = scratch / "stderr.txt"
        self._clients: list[Any] = []
        #: The last lines of its stderr, once it has ended.
        self.stderr_end = ""

        # Socket files cannot collide as ports chosen at the same moment do. Where they cannot be had, Jupyter's own
        # choice stands: ports on the loopback address.
        options = {"connection_file": str(scratch / "connection.json")}
        socket = scratch / "socket"
        if socket_files and os.name == "posix" and len(os.fsencode(socket)) <= _LONGEST_SOCKET_PATH:
            options |= {"transport": "ipc", "ip": str(socket)}
        super().__init__(**options)

    @property
    def kernel_spec(self) -> KernelSpec:
        """How to start the process, in place of any kernel that the user has installed."""
        # An empty IPython folder keeps the user's start-up scripts out of the report.
        environment = {"IPYTHONDIR": self._scratch.name, "MPLBACKEND": self._figure_backend, **_ONE_THREAD}
        return KernelSpec(argv=list(_KERNEL_COMMAND), language="python", env=environment)

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        """Start the process. Its stderr goes to a file, since a pipe that nobody reads would fill and stall it."""
        with self._stderr_file.open("wb") as stderr:
            await super().start_kernel(**options, stderr=stderr)

    def client(self, **options: Any) -> Any:
        """Open a connection, and remember it: papermill leaves open those to a kernel that it was lent."""
        client = super().client(**options)
        self._clients.append(client)
        return client

    def clear(self) -> bool:
        """Forget the last notebook, and say whether that worked."""
        last_client = self._clients[-1]
        try:
            reply = run_sync(last_client.execute_interactive)(_CLEAR, silent=True, timeout=_SECONDS_TO_CLEAR)
        except TimeoutError:
            return False
        self._close_clients()
        return reply["content"]["status"] == "ok"

    def end(self) -> None:
        """Stop the process, keep the end of its stderr, and remove its files."""
        self._close_clients()
        if self.has_kernel and run_sync(self.is_alive)():
            run_sync(self.shutdown_kernel)()
        run_sync(self.cleanup_resources)()
        self.stderr_end = _last_lines(self._stderr_file)
        self._scratch.cleanup()

    def _close_clients(self) -> None:
        while self._clients:
            self._clients.pop().stop_channels()


def _last_lines(path: Path) -> str:
    """Return the last few lines of a log, or nothing if it was never written."""
    if not path.exists():
        return ""
    with path.open("rb") as log:
        log.seek(max(path.stat().st_size - _QUOTED_BYTES, 0))
        text = log.read().decode(errors="replace")
    return "\n".join(text.strip().splitlines()[-_QUOTED_LINES:])


def _up_to_the_stop(notebook: NotebookNode) -> NotebookNode:
    """Keep the cells that ran, without the exception that ended them or papermill's pointers to it."""
    kept_cells = []
    for cell in notebook.cells:
        if ERROR_MARKER_TAG in cell.metadata.get("tags", []):
            continue
        kept_cells.append(cell)
        if any(output.output_type == "error" for output in cell.get("outputs", [])):
            cell.outputs = [output for output in cell.outputs if output.output_type != "error"]
            break
    notebook.cells = kept_cells
    return notebook


def _without_bookkeeping(notebook: NotebookNode) -> NotebookNode:
    """Drop timings and temporary paths, and the pairing, which belongs to the source and not to this copy."""
    for key in ("papermill", "jupytext"):
        notebook.metadata.pop(key, None)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = {"tags": tags} if tags else {}
    return notebook
