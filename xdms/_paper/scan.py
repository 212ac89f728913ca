"""The second pass: CUSUMs and the sums behind their variance, from runs of steps that merge."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .. import _engines
from .._shared.census import Census
from .._shared.cumulative import split_factor
from .._shared.noise_sums import CellSums, NoiseSums, add_up_cells, line_gain, seasonal_frequency
from .._shared.options import Options
from .._shared.outcome import CellFindings
from .._shared.types import CHANGED, TIE, Array, Block, Clock
from .interface import HALO, Engine, Scaling, State, Step
from .moments import Moments, last_steps, standardise, take_census
from .types import PaperEvidence, Profile

#: A CUSUM may miss by this share of its natural size before the data counts as changed between
#: the passes. A judgement, far above what float64 can lose.
_ROUNDING = 1e-6


class Plan(NamedTuple):
    """What the second pass needs from the first. There is no scaling if nothing can be tested."""

    census: Census
    position: Array  # (cell,): among all cells of the input
    scaling: Scaling | None
    steps: Array  # (step + 1, `Step`)
    frequency: float  # of the seasonal cycle, in radians a step


@dataclass(frozen=True)
class Scan:
    """The state of every cell, and the profiles, after a run of steps."""

    seen: int  # steps up to the end of the run, with data or not
    tail: Array  # (`HALO`, cell): the run's last values
    state: Array  # (`State`, cell)
    profiles: tuple[Array, ...]  # (`Profile`, step) for each block of the run
    #: The CUSUMs that the first pass gave the run's start, and how far those of two runs missed.
    start: Array | float = 0.0
    mismatch: Array | float = 0.0

    def merge(self, later: Self) -> Self:
        """Return the scan of this run followed by a `later` one."""
        state, mismatch = later.state.copy(), self.mismatch + later.mismatch
        if state.size:
            earlier = self.state
            mismatch = mismatch + np.abs(earlier[State.CUSUM] - later.start)
            stays = later.state[State.PEAK] <= earlier[State.PEAK] * (1 + TIE)
            peak = slice(State.PEAK, State.INSIDE)
            np.copyto(state[peak], earlier[peak], where=stays)
            np.maximum(state[State.INSIDE], earlier[State.INSIDE], out=state[State.INSIDE])
            state[State.SQUARES :] += earlier[State.SQUARES :]
        profiles = self.profiles + later.profiles
        return type(self)(later.seen, later.tail, state, profiles, self.start, mismatch)


def _step_table(clock: Clock, options: Options) -> Array:
    """Return the factors that each step needs, as (step + 1, `Step`)."""
    n = clock.time.size
    k = np.arange(n + 1.0)
    table = np.zeros((n + 1, len(Step)))
    table[:, Step.NUMBER], table[:, Step.LENGTH] = k, n
    table[1:n, Step.SUM_FACTOR] = split_factor(k[1:n], n)
    table[1:n, Step.MAX_FACTOR] = table[1:n, Step.SUM_FACTOR] if options.gamma else 1 / n
    inside = slice(options.trim(n), n - options.trim(n) + 1)
    table[inside, Step.INSIDE_FACTOR] = table[inside, Step.MAX_FACTOR]
    table[4:n, Step.JOIN3] = table[5:n, Step.JOIN4] = 1
    table[:n, [Step.COS, Step.SIN]] = clock.harmonics().T
    return table


def make_plan(moments: Moments, cells: Block, clock: Clock, options: Options) -> Plan:
    """Return the plan of the second pass, from the moments of the cells' whole record."""
    census = take_census(moments)
    if not census.used or options.length_fault(moments.n):
        return Plan(census, cells.position, None, np.empty(0), 0.0)
    clock = clock.select(moments.present)
    scaling = standardise(moments, cells.weights, options)
    steps = _step_table(clock, options)
    return Plan(census, cells.position, scaling, steps, seasonal_frequency(clock))


def _begin(scaling: Scaling, before: Moments | None) -> Scan:
    """Return an empty scan that starts where the steps of `before` end."""
    state = np.zeros((len(State), scaling.origin.size))
    seen = 0 if before is None else before.present.size
    if before is None or not before.n:
        return Scan(seen, np.empty((0, state.shape[1])), state, ())
    centred = before.total - before.n * scaling.mean
    np.multiply(centred, scaling.inverse, out=state[State.CUSUM], where=scaling.inverse > 0)
    return Scan(seen, before.tail[-HALO:], state, (), state[State.CUSUM].copy())


def advance(plan: Plan, before: Moments | Scan | None, block: Block, options: Options) -> Scan:
    """Return the scan after one more block, given the scan or the moments of all earlier steps."""
    if plan.scaling is None:
        return Scan(0, np.empty(0), np.empty(0), ())
    if isinstance(before, Scan):
        scan = replace(before, state=before.state.copy())
    else:
        scan = _begin(plan.scaling, before)
    seen = scan.seen + len(block.values)
    present = plan.census.present[scan.seen : seen]
    if not present.any():
        return replace(scan, seen=seen)
    x = block.values if present.all() else block.values[present]

    first = int(np.count_nonzero(plan.census.present[: scan.seen]))
    stop = first + len(x)
    ends_the_record = stop == len(plan.steps) - 1
    steps = plan.steps[first:] if ends_the_record else plan.steps[first:stop]
    halo = _halo(scan.tail, x)
    engine: Engine = _engines.load(__package__, options.engine)
    profiles = engine.scan_steps(x, halo, plan.scaling, steps, scan.state)
    tail = last_steps(halo, x, HALO)
    return replace(scan, seen=seen, tail=tail, profiles=(*scan.profiles, profiles))


def _halo(tail: Array, x: Array) -> Array:
    """Return the `HALO` steps before `x`, of which `tail` holds those that exist.

    The record's first step stands in for the rest, which makes the differences before it zero.
    """
    halo = tail.astype(x.dtype, copy=False) if len(tail) else x[:1]
    if len(halo) < HALO:
        return halo[np.maximum(np.arange(-HALO, 0) + len(halo), 0)]
    return halo


def conclude(plan: Plan, scan: Scan) -> PaperEvidence:
    """Return the evidence of a set of cells, once all their steps are scanned."""
    if plan.scaling is None:
        # These cells count only if the whole field has their steps, and then it is too short.
        n_complete = plan.census.used + plan.census.constant
        return PaperEvidence(NoiseSums(replace(plan.census, used=0, constant=n_complete)))
    n = len(plan.steps) - 1
    used = slice(None) if plan.census.used == plan.position.size else plan.scaling.inverse > 0
    state, weights = scan.state[:, used], plan.scaling.weights[used]
    # Centred values add up to zero, unless the second pass read other values than the first.
    missed = (np.abs(scan.state[State.CUSUM]) + scan.mismatch)[used].max()
    if not missed <= _ROUNDING * np.sqrt(n * state[State.SQUARES].max()):
        raise ValueError(CHANGED)
    sums = CellSums(
        squares=state[State.SQUARES],
        split=state[State.PEAK_SPLIT],
        cusum=state[State.PEAK_CUSUM],
        jump=state[State.PEAK_JUMP],
        cycle_power=state[State.COS] ** 2 + state[State.SIN] ** 2,
    )
    findings = CellFindings(
        position=plan.position[used],
        statistic=np.sqrt(state[State.INSIDE]),
        split=sums.split.astype(np.int32),
        shift=sums.step_size(n) / plan.scaling.inverse[used],
    )
    profiles = np.concatenate(scan.profiles, axis=1)
    noise = replace(
        add_up_cells(plan.census, sums, weights, plan.frequency),
        square=profiles[Profile.SQUARE, 3:n],
        memory=profiles[Profile.MEMORY, 3:n],
        trace=profiles[Profile.TRACE, 4:],
        fourth=profiles[Profile.FOURTH, 3:],
        quartic=profiles[Profile.QUARTIC, 3:n],
        step_gains=profiles[Profile.SUM, :n],
        line_gain=line_gain(state[State.CUSUM_TOTAL], weights, n),
    )
    return PaperEvidence(noise, profiles[[Profile.MAX, Profile.SUM], :n], (findings,))
