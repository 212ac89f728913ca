"""The first pass over a field, which finds its `Record`: the time steps that hold data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._execute import Handle, Runner
from .._shared.fill_values import refuse_infinite
from .._shared.options import Options
from .._shared.types import Array, Block, Frame
from . import covariance_patterns, residue
from .blocks import tiles
from .record import Context, Record, make_record


@dataclass(frozen=True)
class Sampling:
    """When some cells have data, and how large their values are."""

    #: (step): whether any of the cells has a value.
    present: Array
    #: For each `Block.variable`, what `residue.count_sizes` returns.
    size_counts: dict[int, Array]

    def merge(self, other: Self) -> Self:
        """Return the sampling of both sets of cells together."""
        added = {
            variable: self.size_counts.get(variable, 0) + counts
            for variable, counts in other.size_counts.items()
        }
        return type(self)(self.present | other.present, self.size_counts | added)


def _sampling_of(block: Block) -> Sampling:
    sampling = Sampling(np.zeros(len(block.values), bool), {})
    for tile in tiles(block):
        refuse_infinite(tile.values)
        present = np.asarray(~np.isnan(tile.values).all(axis=1))
        size_counts = {block.variable: residue.count_sizes(tile.values)}
        sampling = sampling.merge(Sampling(present, size_counts))
    return sampling


def _record_of(sampling: Sampling, frame: Frame, context: Context, options: Options) -> Record:
    record = make_record(sampling.present, frame.clock, context, options)
    if options.calibration != "bootstrap":
        return record
    usual_sizes = {
        variable: residue.usual_size(counts) for variable, counts in sampling.size_counts.items()
    }
    return replace(record, usual_sizes=usual_sizes)


def find_record(run: Runner, frame: Frame, context: Context, options: Options) -> Handle:
    """Return a handle to the field's `Record`, with all that it takes to prepare any cell."""
    sampling = run.reduce("sampling", _sampling_of)
    record = run.each("record", _record_of, sampling, frame=frame, context=context, options=options)
    if options.kind == "covariance":
        return covariance_patterns.add_to_record(run, record)
    return record
