"""The size that a classic NetCDF file should have.

The NetCDF library reads the missing end of a truncated classic file as zeros, without an error,
and the test would report them as a change.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file, self.count_size = file, 8 if version == 5 else 4

    def integer(self, size: int | None = None) -> int:
        raw = self.file.read(size or self.count_size)
        if len(raw) < (size or self.count_size):
            raise EOFError("its header is cut short")
        return int.from_bytes(raw, "big")

    def skip(self, item_size: int = 1) -> None:
        self.file.seek(_padded(self.integer() * item_size), 1)

    def items(self) -> Iterator[None]:
        """Step through a list, past each item's name."""
        self.integer(4)
        for _ in range(self.integer()):
            self.skip()
            yield

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip(_TYPE_SIZES[self.integer(4)])


def expected_size(path: Path) -> int:
    """Where the file's last value ends, or 0 if it is not a classic file."""
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return 0
        header = _Header(file, magic[3])
        records = header.integer()
        lengths = [header.integer() for _ in header.items()]
        header.skip_attributes()
        fixed, recorded = [0], []
        for _ in header.items():
            shape = [lengths[header.integer()] for _ in range(header.integer())]
            header.skip_attributes()
            size = _TYPE_SIZES[header.integer(4)] * math.prod(filter(None, shape))
            header.integer()
            end = header.integer(4 if magic[3] == 1 else 8) + size
            if 0 in shape:
                recorded.append((end, size))
            else:
                fixed.append(end)
    if not records or records == 256**header.count_size - 1:  # none, or still being streamed
        return max(fixed)
    stride = sum(_padded(size) if recorded[1:] else size for _, size in recorded)
    return max(fixed + [end + (records - 1) * stride for end, _ in recorded])
