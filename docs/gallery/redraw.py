"""Redraw the gallery's figures by running its page, and store them with a small palette."""

import contextlib
import doctest
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent


def main():
    from PIL import Image

    page = str(FOLDER.parent / "gallery.md")
    with contextlib.chdir(FOLDER):
        outcome = doctest.testfile(
            page, module_relative=False, optionflags=doctest.ELLIPSIS, encoding="utf-8"
        )
    for path in FOLDER.glob("*.png"):
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)
    sys.exit(bool(outcome.failed))


if __name__ == "__main__":
    main()
