"""The errors of bad input and of an unsuitable installation, and the remedies that they offer."""

import sys
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the file, place, cause and remedy.

    Examples
    --------
    >>> import runtumble as rt
    >>> try:
    ...     rt.read_tracks("missing.csv")
    ... except rt.InputError as error:
    ...     print("missing.csv" in str(error))
    True
    """


class InstallationError(RuntimeError):
    """An installed library, or its settings, cannot do the work. The message gives the remedy."""


class InstallationWarning(UserWarning):
    """An installed library lacks something, and the work is done in a slower way."""


def how_to_install(extra: str) -> str:
    """Return the sentence that adds an extra, however runtumble itself was installed."""
    # A bare `pip` may belong to another environment, where it would look for the name online.
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f'To add it, run: {python} -m pip install "runtumble[{extra}]"'


def suggestion(given: object, valid: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name, or lists them all."""
    names = list(valid)
    nearest = get_close_matches(str(given), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."


def require_choice(what: str, given: object, valid: Iterable[str]) -> None:
    """Raise unless `given` is one of the `valid` names."""
    names = list(valid)
    if given not in names:
        raise InputError(f"Unknown {what} {given!r}. {suggestion(given, names)}")
