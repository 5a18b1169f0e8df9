"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """Input that cannot be used. The message gives the file, the place, the cause and the remedy."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" for the nearest known word, or nothing where none is near."""
    opposite = {"min": "max", "max": "min"}.get(word.casefold()[:3])  # a hint must not turn a limit round
    folded = {name.casefold(): name for name in known if name.casefold()[:3] != opposite}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f' Did you mean "{folded[nearest[0]]}"?' if nearest else ""


def listing(names: Sequence[str], most: int = 8) -> str:
    """Join names for a message, cutting a long list short."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    """Such as "1 pipe" or "1,200 pipes"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def named(noun: str, names: Sequence[str], most: int = 8) -> str:
    """Such as "pump P1" or "pumps P1, P2"."""
    return f"{noun if len(names) == 1 else noun + 's'} {listing(names, most)}"
