"""What messages about typed input share: the place, the text at fault and a suggestion."""

import difflib
import os
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from .errors import ProblemError, TooLargeError


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put ``prefix`` before the message of any refusal from inside."""
    try:
        yield
    except (ProblemError, TooLargeError) as error:
        raise type(error)(f"{prefix}{error}") from None


def shown(value: object) -> str:
    """``value`` on one short line, with control characters escaped."""
    try:
        text = repr(value)
    except ValueError:  # Python will not print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def shell_word(path: str | os.PathLike[str]) -> str:
    """A file's name for a suggested command: one word to a shell, and no flag to the program.

    >>> print(shell_word("my fit.json"), shell_word("-1.toml"))
    'my fit.json' ./-1.toml
    """
    name = os.fspath(path)
    return shlex.quote(f"./{name}" if name.startswith("-") else name)


def suggestion(word: str, options: Collection[str]) -> str:
    """A sentence that offers the option nearest to ``word``, or else lists the options."""
    folded = {option.casefold(): option for option in options}
    if nearest := difflib.get_close_matches(word[:100].casefold(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    listed = list(options)
    if len(listed) > 10:
        listed[3:-1] = ["..."]
    return f"Choose from {', '.join(listed)}."
