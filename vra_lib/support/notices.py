"""The kinds of thing that a user is told. Readers gather them all in one list, and a command sorts them at its end."""

from collections.abc import Iterable
from typing import Self


class Notice(str):
    """Something that the user should know, with a ``code`` that names what happened.

    Programs go by the class and the code, and never by the words. A notice is also a string, because released
    notebooks show and join the notices of a reader as they would any text.
    """

    code: str

    def __new__(cls, code: str, sentence: str) -> Self:
        notice = super().__new__(cls, sentence)
        notice.code = code
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


class Doubt(Notice):
    """A warning: the answer may be wrong, because the input is probably not what it was taken for."""


class Standing(Notice):
    """A notice that holds for nearly every run of its kind, and so must not crowd out the others."""


class Step(Notice):
    """A fallback: a step that a fit took away from the model that was asked for."""


class Detour(Step):
    """A fallback that changes only how a model's numbers are computed, such as another sampler."""


def sort_out(messages: Iterable[Notice]) -> tuple[list[str], list[str]]:
    """Return the sentences of the notices and those of the warnings, each once and in order."""
    distinct = list(dict.fromkeys(messages))
    warnings = [str(message) for message in distinct if isinstance(message, Doubt)]
    return [str(message) for message in distinct if not isinstance(message, Doubt)], warnings
