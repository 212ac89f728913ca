"""Small pieces of wording that summaries and figures share."""

import unicodedata
from collections.abc import Iterable, Sequence

#: More names than this are counted, not listed.
MOST_NAMES = 4


class Text(str):
    """A string that shows without quotes in a notebook or at the prompt."""

    def __repr__(self) -> str:
        return str(self)


def printable(line: str) -> str:
    """With control characters spelled out. Text from a file could else rewrite the terminal."""
    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in line)


def joined(lines: Iterable[str]) -> Text:
    return Text("\n".join(map(printable, lines)))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Such as "a, b and c", or "a, b, c and 97 more"."""
    if len(names) > MOST_NAMES:
        names = [*names[: MOST_NAMES - 1], f"{len(names) - MOST_NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def literal(text: object) -> str:
    """Text that matplotlib draws as it stands. It would read a pair of $ as a formula."""
    return str(text).replace("$", r"\$")


def sentence(text: str) -> str:
    """With a capital, and unlike `str.capitalize` with users' names left as they are."""
    return text[:1].upper() + text[1:]
