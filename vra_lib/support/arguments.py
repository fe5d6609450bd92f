"""Check the arguments that several verbs take."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from vra_lib.support.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


def none_means_absent(verb: Callable[P, T]) -> Callable[P, T]:
    """Let a verb's caller pass None for any optional argument, which then takes its default."""
    parameters = inspect.signature(verb).parameters.values()
    optional = {parameter.name for parameter in parameters if parameter.default is not parameter.empty}

    @wraps(verb)
    def with_defaults(*arguments: Any, **options: Any) -> T:
        kept = {name: value for name, value in options.items() if value is not None or name not in optional}
        return verb(*arguments, **kept)

    return with_defaults


def given(**options: object) -> dict[str, object]:
    """Return the options that are not None."""
    return {name: value for name, value in options.items() if value is not None}


def split_names(names: str | Sequence[str]) -> list[str]:
    """Return names from a sequence, or from one text with commas."""
    if isinstance(names, str):
        names = names.split(",")
    return [name.strip() for name in names if name.strip()]


def job_count(jobs: int | None) -> int:
    """Return how many workers to use: by default, one for each core."""
    from joblib import cpu_count

    if jobs is None:
        return cpu_count()
    if jobs < 1:
        raise InputError(f"The number of jobs must be at least 1, not {jobs}.")
    return jobs


def check_choice(option: str, value: str, choices: list[str]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise InputError(f"The {option} must be {' or '.join(map(repr, choices))}, not '{value}'.")


def check_seed(seed: int) -> None:
    """Refuse a negative seed."""
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
