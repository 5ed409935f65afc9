"""The errors and warnings that bayesdyn raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """Base of every error that bayesdyn raises on purpose."""


class DataError(Error, ValueError):
    """A table or file cannot be used as it is."""


class SpecificationError(Error, ValueError):
    """A parameter, prior, policy or setting is unknown or out of range."""


class SolverError(Error):
    """A numerical solve missed its tolerance."""


class ConvergenceWarning(UserWarning):
    """A result should not be trusted yet."""


def check_names(kind: str, given: Iterable[object], known: Iterable[object]) -> None:
    """Refuse a name that is not known, and list those that are."""
    names = [str(name) for name in known]
    for name in map(str, given):
        if name not in names:
            close = get_close_matches(name, names, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise SpecificationError(
                f"Unknown {kind} {name!r}.{hint} Known names: {', '.join(names) or 'none'}."
            )
