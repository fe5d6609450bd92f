"""The one exception that means "the input was refused", and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or parameter cannot be used. The message says which, where and why."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return a sentence offering the valid name nearest to a misspelt one, or nothing."""
    by_lower_case = {option.lower(): option for option in valid}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def shortened(text: str, most: int = 250) -> str:
    """Return a user's text, without its middle if it is too long for a message."""
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]} ... {text[-half:]}"


def listed(names: Iterable[str], most: int = 5, separator: str = ", ") -> str:
    """Return the first few of ``names``, and how many more there are."""
    names = list(names)
    shown = separator.join(shortened(name) for name in names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown
