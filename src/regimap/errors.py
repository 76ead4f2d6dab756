"""The errors that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the key and the fix."""


class RunError(RuntimeError):
    """A run could not finish. What it did finish is stored."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known name, or else lists them."""
    names = list(known)
    close = [
        *(other for other in names if other.casefold() == name.casefold()),
        *(other for other in names if sorted(other) == sorted(name)),
        *get_close_matches(name, names, n=1),
    ]
    if close:
        return f'Did you mean "{close[0]}"?'
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
