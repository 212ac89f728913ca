"""Notice input that differs between two passes, when each pass reads it anew."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._shared.types import CHANGED, Block, merge


@dataclass(frozen=True)
class Checked:
    """A pass's result, with the sum of the checksums of its blocks."""

    value: Any
    checksum: int

    def merge(self, other: Self) -> Self:
        return type(self)(merge(self.value, other.value), self.checksum + other.checksum)


def with_checksum(
    function: Callable[..., Any], block: Block, *inputs: Any, **fixed: Any
) -> Checked:
    """Return ``function(block, *inputs, **fixed)``, with the checksum of the block's values."""
    checksum = zlib.crc32(np.ascontiguousarray(block.values).data) if block.values.size else 0
    return Checked(function(block, *inputs, **fixed), checksum)


def check_unchanged(checksum: int, first_checksum: int) -> None:
    """Raise if a pass read other values than the first pass did."""
    if checksum != first_checksum:
        raise ValueError(CHANGED)


def verified(this_pass: Checked, first_pass: Checked) -> Any:
    """Return the result of a pass without its checksum, after `check_unchanged`."""
    check_unchanged(this_pass.checksum, first_pass.checksum)
    return this_pass.value
