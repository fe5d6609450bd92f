"""Load the model that a user names as ``FILE.py:NAME``, or passes as a function.

This is the only code that executes a user's model file, and only a verb's own argument leads here. A run folder and a
parameter file never do.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from vra_lib.estimation.user_model import ModelFunction, UserModel, describe_failure
from vra_lib.models.registry import MODEL_CLASSES
from vra_lib.support.errors import InputError, listed, suggest

ModelSource = str | PathLike[str] | ModelFunction


def load_model(model: ModelSource) -> UserModel:
    """Return the model that is a function, or that is named as ``FILE.py:NAME``."""
    if callable(model):
        return _from_function(model)
    file, _, name = str(model).rpartition(":")
    if file.lower().endswith(".py") and name:
        return _from_file(Path(file), name)
    hint = ""
    if model in MODEL_CLASSES:
        hint = f" To fit our {model}, give --params a file with 'jurisdiction: {{model: {model}, large_groups: null}}'."
    raise InputError(f"A model of your own is named as FILE.py:NAME, such as mine.py:pooled, not '{model}'.{hint}")


def _from_function(function: ModelFunction) -> UserModel:
    """Describe a function by its name and the checksum of its own text, where Python has kept that."""
    defined = inspect.unwrap(getattr(function, "func", function))  # what a partial or a decorator stands for
    name = getattr(defined, "__name__", type(defined).__name__).strip("<>")
    try:
        checksum = hashlib.sha256(inspect.getsource(defined).encode()).hexdigest()
    except (OSError, TypeError):
        checksum = ""
    _check_signature(function, name)
    return UserModel(name, function, "a Python function", checksum)


def _from_file(path: Path, name: str) -> UserModel:
    try:
        text = path.read_bytes()  # once, so that the checksum is of the very code that runs
    except OSError as error:
        raise InputError(f"The model's file {path} cannot be read: {error.strerror}.") from None
    checksum = hashlib.sha256(text).hexdigest()
    folder = path.resolve().parent
    module = _executed(text, path, module_name=f"vra_user_model_{checksum[:12]}")
    function = getattr(module, name, None)
    if not callable(function):
        defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise InputError(
            f"{path} has no function '{name}'.{suggest(name, defined)} It defines: {listed(defined) or 'none'}."
        )
    _check_signature(function, name)

    def in_its_folder(areas: pd.DataFrame, seed: int) -> Any:
        with _importing_from(folder):
            return function(areas, seed)

    return UserModel(name, in_its_folder, path.name, checksum)


def _executed(text: bytes, path: Path, module_name: str) -> ModuleType:
    """Execute a file's ``text`` as a module, without leaving a ``__pycache__`` beside it."""
    module = ModuleType(module_name)
    module.__file__ = str(path.resolve())
    sys.modules[module_name] = module  # dataclasses and pickle look their module up there
    try:
        with _importing_from(path.resolve().parent):
            exec(compile(text, module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[module_name]
        raise InputError(f"{path} cannot be loaded. It raised {describe_failure(error, path.name)}") from error
    return module


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let a model import the files beside it, as a script can. They come last, and so hide no installed package."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _check_signature(function: ModelFunction, name: str) -> None:
    """Refuse a function that cannot take the two arguments, before the records are read."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a compiled function may have none to show
        return
    try:
        signature.bind("areas", "seed")
    except TypeError:
        raise InputError(f"The model {name} must take two arguments, (areas, seed), not {signature}.") from None
