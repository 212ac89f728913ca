"""Write the numbers, lists and names that summaries, tables and figures share."""

import html
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

#: More names than this are counted, not listed. The number is a judgement.
MOST_NAMES = 4
#: The names of a variable that say nothing, such as the one given to a DataArray without a name.
UNNAMED = ("value", "values")
#: How a line of a card is set, by how it begins.
_STYLES = {
    ("Caution",): "border-left:3px solid #E69F00;padding-left:.5em;margin:.3em 0",
    ("Tested ", "Left out", "Neighbours", "Cells count"): "opacity:.7;font-size:90%",
}
#: Controls, surrogates, and separators of lines and paragraphs.
_HIDDEN_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
#: What reverses the text that follows, and two codes that XML forbids. Other invisible characters,
#: such as the non-joiner of Persian, are part of how a name is spelled.
_HIDDEN_CHARACTERS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff"
#: The frame of a card.
_CARD = "border:1px solid #8886;border-radius:6px;padding:.6em .9em;max-width:50em"


class Text(str):
    """A string that shows without quotes in a notebook or at the prompt."""

    def __repr__(self) -> str:
        return str(self)


class Card(Text):
    """A text that a notebook shows in a frame, with its first line in bold."""

    def _repr_html_(self) -> str:
        rows = []
        for number, line in enumerate(self.split("\n")):
            text = line.lstrip(" ")
            styles = [style for starts, style in _STYLES.items() if text.startswith(starts)]
            style = ";".join(styles if number else ["font-weight:600"])
            # A notebook would read a pair of $ within one element as a formula.
            text = html.escape(text).replace("$", "<span>$</span>")
            indent = (len(line) - len(line.lstrip(" "))) / 2
            rows.append(f'<div style="{style};margin-left:{indent:g}em">{text}</div>')
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{_CARD}">{"".join(rows)}</div>'


def _is_hidden(character: str) -> bool:
    return character in _HIDDEN_CHARACTERS or unicodedata.category(character) in _HIDDEN_CATEGORIES


def printable(line: str) -> str:
    """Return a line with its control characters, which could rewrite a terminal, spelled out."""
    return "".join(ascii(char)[1:-1] if _is_hidden(char) else char for char in line)


def as_written(label: Any) -> Any:
    """Return a label as its author typed it: bytes as text, and a float32 with its own digits."""
    if isinstance(label, bytes):
        try:
            return label.decode()
        except UnicodeDecodeError:  # older files are mostly in Latin-1, which loses no byte
            return label.decode("latin-1")
    if isinstance(label, np.float32 | np.float16):
        return float(str(label))
    return label


def joined(lines: Iterable[str]) -> Text:
    """Return the lines as one text that is safe to print."""
    return Text("\n".join(map(printable, lines)))


def count(number: int, noun: str) -> str:
    """Return words such as "1 cell" or "1,800 cells"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quantity(value: float, units: str, form: str = "+.3g") -> str:
    """Return words such as "+2.1 K" or "-1,250 (10^8 m3)". `form` is the number's format."""
    text = format(value, form)
    if 1e2 <= abs(rounded := float(text)) < 1e9:
        text = format(rounded, f"{form.partition('.')[0]},.0f")
    return with_units(text, units)


def with_units(number: str, units: str) -> str:
    """Return a number with its units, which are in brackets if they begin with a digit."""
    return f"{number} ({units})" if units[:1].isdigit() else f"{number} {units}".rstrip()


def share_of_cells(number: int, total: int) -> str:
    """Return words such as "3 of 12 cells", "all 12 cells" or "both cells"."""
    if number < total:
        return f"{number:,} of {total:,} cells"
    return "both cells" if total == 2 else f"all {total:,} cells"


def listed(names: Sequence[str]) -> str:
    """Return words such as "a, b and c", or "a, b, c and 97 more"."""
    if len(names) > MOST_NAMES:
        names = [*names[: MOST_NAMES - 1], f"{len(names) - MOST_NAMES + 1:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def literal(text: object) -> str:
    """Return text that matplotlib draws as it stands.

    It would read a pair of $ as a formula, and copy control characters into an SVG that then
    does not open.
    """
    return "\n".join(map(printable, str(text).split("\n"))).replace("$", r"\$")


def sentence(text: str) -> str:
    """Return the text with a first capital. Unlike `str.capitalize`, it leaves the rest alone."""
    return text[:1].upper() + text[1:]


def mid_sentence(text: str) -> str:
    """Return the text without the capital of its first word, unless that is a variable's name."""
    if text.partition(" ")[0] in ("The", "They", "It", "No"):
        return text[0].lower() + text[1:]
    return text
