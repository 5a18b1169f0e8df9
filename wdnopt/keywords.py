"""Turns an unknown keyword of a public function into an InputError."""

import difflib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from wdnopt.errors import InputError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_SYNONYMS = {
    "timeout": "time_limit",
    "max_time": "time_limit",
    "random_state": "seed",
    "n_jobs": "workers",
    "threads": "workers",
    "output": "out",
    "catalog": "catalogue",
}


def checks_keywords(
    options: Sequence[str] = (),
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """`options` are the names that the function takes through `**options`."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        parameters = inspect.signature(function).parameters.values()
        known = [*(parameter.name for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD), *options]
        public = [name for name in known if not name.startswith("_") and name != "self"]

        @functools.wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name in keywords:
                if name not in known:
                    hint = f' Did you mean "{meant}"?' if (meant := _meant(name, public)) else ""
                    takes = ", ".join(public) or "none"
                    raise InputError(f'{function.__name__}: unknown keyword "{name}".{hint} It takes {takes}.')
            return function(*arguments, **keywords)

        return checked

    return decorate


def _meant(name: str, known: Sequence[str]) -> str | None:
    """The keyword that was misspelt or cut short. One that is merely near may be another quantity or unit."""
    if _SYNONYMS.get(name) in known:
        return _SYNONYMS[name]
    words = name.casefold().split("_")
    for candidate in difflib.get_close_matches(name.casefold(), known):
        own = candidate.split("_")
        if "".join(words) == "".join(own) or (len(words) <= len(own) and all(map(_same_word, words, own))):
            return candidate
    return None


def _same_word(given: str, own: str) -> bool:
    """Short words, such as min, max and units, must match exactly."""
    return given == own or (len(own) > 3 and difflib.SequenceMatcher(None, given, own).ratio() >= 0.75)
