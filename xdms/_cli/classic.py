"""The size that a classic NetCDF file should have.

The NetCDF library reads the missing end of a truncated classic file as zeros, without an error,
and the test would report them as a change.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

#: The bytes of one value, by the number that the format gives its type.
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    """Return a size rounded up to a multiple of four bytes, as the format stores everything."""
    return size + -size % 4


class _Extent(NamedTuple):
    """Where a variable's values lie in the file, in bytes. For one over records, the first's."""

    end: int
    size: int
    has_records: bool


class _Header:
    """A reader that moves forwards through the header of a file of version 1, 2 or 5."""

    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file = file
        self.count_size = 8 if version == 5 else 4
        self.offset_size = 4 if version == 1 else 8

    def integer(self, size: int | None = None) -> int:
        """Read an integer of `size` bytes, or else of the size that counts have."""
        size = size or self.count_size
        raw = self.file.read(size)
        if len(raw) < size:
            raise EOFError("its header is cut short")
        return int.from_bytes(raw, "big")

    def skip(self, item_size: int = 1) -> None:
        """Move past a count and that many items."""
        self.file.seek(_padded(self.integer() * item_size), 1)

    def items(self) -> Iterator[None]:
        """Step through a list, past each item's name."""
        self.integer(4)  # the tag that says what is listed
        for _ in range(self.integer()):
            self.skip()
            yield

    def skip_attributes(self) -> None:
        """Move past a list of attributes."""
        for _ in self.items():
            self.skip(_TYPE_SIZES[self.integer(4)])

    def variable(self, dim_lengths: list[int]) -> _Extent:
        """Read a variable's entry. The dimension of records is the one whose length is 0."""
        n_dims = self.integer()
        shape = [dim_lengths[self.integer()] for _ in range(n_dims)]
        self.skip_attributes()
        size = _TYPE_SIZES[self.integer(4)] * math.prod(length for length in shape if length)
        self.integer()  # the size as the header gives it, which is padded
        start = self.integer(self.offset_size)
        return _Extent(end=start + size, size=size, has_records=0 in shape)


def expected_size(path: Path) -> int:
    """Return the byte at which the file's last value ends, or 0 if it is not a classic file."""
    with path.open("rb") as file:
        magic = file.read(4)
        if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            return 0
        header = _Header(file, version=magic[3])
        n_records = header.integer()
        dim_lengths = [header.integer() for _ in header.items()]
        header.skip_attributes()
        extents = [header.variable(dim_lengths) for _ in header.items()]
    ends = [extent.end for extent in extents if not extent.has_records]
    still_streamed = n_records == 256**header.count_size - 1
    if n_records and not still_streamed:
        recorded = [extent for extent in extents if extent.has_records]
        if len(recorded) == 1:  # a lone variable's records are not padded
            record_size = recorded[0].size
        else:
            record_size = sum(_padded(extent.size) for extent in recorded)
        ends += [extent.end + (n_records - 1) * record_size for extent in recorded]
    return max(ends, default=0)
