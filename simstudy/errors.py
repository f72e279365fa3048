"""The error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(Exception):
    """A problem the user can fix. Commands print its message, without a traceback."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that gives the valid name nearest to `name`, or all of them if none is near."""
    names = sorted(map(str, valid))
    if nearest := get_close_matches(name, names, n=1):
        return f"Did you mean {nearest[0]}?"
    return f"Choose from: {', '.join(names)}." if names else "There is none to choose from."
