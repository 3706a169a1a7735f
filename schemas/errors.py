"""Errors whose text is for the user. It names the file, the place, the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class PatrankError(Exception):
    """The work could not be done."""

    exit_code = 1


class UsageError(PatrankError):
    """The call or the settings are wrong."""

    exit_code = 2


class UnreadableError(PatrankError):
    """One file cannot be read safely. The caller adds the file's name."""


class SiteError(PatrankError):
    """One site cannot be evaluated."""


class MissingSignalError(SiteError):
    """A site lacks a signal, which may yet arrive in another file."""


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """Returns a "Did you mean" sentence with a leading space, or "" if no name is similar."""
    names = {each.casefold(): each for each in known}
    match = get_close_matches(name.casefold(), names, n=1, cutoff=cutoff)
    match = match or [each for each in names if each.startswith(f"{name.casefold()}_")]
    match = match or [each for each in names if len(name) > 3 and name.casefold() in each]
    return f" Did you mean '{names[match[0]]}'?" if match else ""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Returns quoted names for a message. Names after the first `most` are only counted."""
    quoted = [f"'{str(name)[:60]}'" for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
