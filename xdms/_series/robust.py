"""Keep the heavy tails of real noise from making or hiding a change, and leave changes whole.

Values and series are judged beside a running median. That level follows steps, lines, ramps and
decays, so a change does not make them look odd. This is called *taming*.

A lone value is pulled back to the running median m of three, by Hampel's redescending function
(J. Am. Stat. Assoc. 69, 1974), where s is the noise's scale from its jumps:

    y ← m + ψ(y − m),    ψ(r) = sign(r) · min(|r|, max(6s − |r|, 0))

A series whose jumps have a kurtosis κ over 4, as those of rain and sea ice do, becomes normal
scores of its ranks. If κ stays there, its evidence counts by its trust, which is (4/κ)².

A cell that mostly rests, and then moves once, has no noise to judge. In a mask of cleared forest
that move is a change, and at the edge of the sea ice it is one episode of many. The field's other
resting cells say which: if most of them come and go in episodes, none is trusted for being clean.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from .._shared.types import Array
from .regression import centre, dot, following, masked, narrow, previous, ratio

#: A cell rests if it moves at under this share of its steps.
RESTING = 0.25
#: In scales. A departure is kept whole up to half of this, and is gone beyond it.
_REJECTION = 6.0
#: The jumps of Gaussian noise hardly ever have a kurtosis above this.
HEAVY = 4.0
#: A change can make this many jumps that no level follows, at its peak or at the record's ends.
_FEW_JUMPS = 3
#: Noise under this share of the level's range cannot mislead, whatever its distribution.
_HARMLESS_NOISE = 0.02
#: A value is no lone one if it is this many times nearer to one neighbour than to the other.
_NEARER = 3.0
#: A map is wrong if its mean squared departure is this many times that of nine maps in ten.
_WRONG_MAP = 3.0


class Binned(NamedTuple):
    """Series over (bin, cell), which are 0 where not observed."""

    values: Array
    observed: Array
    #: For each cell, the share of its evidence that counts.
    trust: Array

    @classmethod
    def of(cls, values: Array, observed: Array) -> Self:
        """Return series that have full trust."""
        return cls(values, observed, np.ones(values.shape[1]))

    def take(self, cells: Array) -> Self:
        """Return the cells that a mask or their numbers select."""
        return type(self)(self.values[:, cells], self.observed[:, cells], self.trust[cells])


def median_of_three(a: Array, b: Array, c: Array) -> Array:
    """Return the median of three arrays, element by element."""
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _flexible_level(values: Array, observed: Array) -> Array:
    """Return the running median of five observed values."""
    before, after = previous(values, observed), following(values, observed)
    two_before, two_after = previous(before, observed), following(after, observed)
    low = np.maximum(np.minimum(before, two_before), np.minimum(after, two_after))
    high = np.minimum(np.maximum(before, two_before), np.maximum(after, two_after))
    return median_of_three(values, low, high)


def _squared_jumps(values: Array, observed: Array) -> Array:
    """Return the square of each value less the last one before it, or 0 where there is none."""
    jumps = previous(values, observed)
    np.subtract(values, jumps, out=jumps)
    return np.square(jumps, out=jumps)


def jump_scale(values: Array, observed: Array) -> Array:
    """Return the noise's standard deviation from its jumps, of which large ones count little."""
    squares, count = _squared_jumps(values, observed), narrow(observed).sum(axis=0) - 1.0
    variance = ratio(squares.sum(axis=0), count)
    for _ in range(3):
        variance = ratio(np.minimum(squares, 9 * variance, out=squares).sum(axis=0), count)
    return np.sqrt(variance / 2)


def _kurtosis(values: Array, observed: Array, harmless: Array | float = 0.0) -> Array:
    """Return the kurtosis of the jumps, as if Gaussian jumps of the size `harmless` were added.

    The few largest jumps count as the next. With m₂ and m₄ the moments of the jumps,

        κ = 3 + (m₄ − 3m₂²) / (m₂ + harmless²)²

    A series with no further jump gets three times its length, which is more than any real one
    has, unless noise is added.
    """
    count = np.maximum(observed.sum(axis=0), 1)
    squares = np.sort(_squared_jumps(values, observed), axis=0)
    squares[-_FEW_JUMPS:] = squares[-min(_FEW_JUMPS + 1, len(squares))]
    second, fourth = squares.sum(axis=0) / count, dot(squares, squares) / count
    variance = second + harmless**2
    has_jumps = variance > (1e-7 * np.abs(values).max(axis=0)) ** 2
    kurtosis = 3 + ratio(fourth - 3 * second**2, variance**2)
    return np.where(has_jumps, kurtosis, 3 * count)


class Trust(NamedTuple):
    """For each cell, min(`HEAVY` / κ, 1)²."""

    #: With the κ of the series itself, and with that about its flexible level if that is less.
    plain: Array
    about_level: Array

    @classmethod
    def of(cls, values: Array, observed: Array, phase: Array | None) -> Self:
        """`phase` is the season of each bin, if the bins have seasons."""
        seasonless = values if phase is None else centre(values, narrow(observed), phase)
        squares = _squared_jumps(seasonless, observed)
        # Most cells pass with all of their jumps counted, which spares them the rest.
        count = narrow(observed).sum(axis=0)
        doubted = np.flatnonzero(count * dot(squares, squares) >= HEAVY * squares.sum(axis=0) ** 2)
        plain, about_level = np.full((2, values.shape[1]), HEAVY)
        if doubted.size:
            series, seen = values[:, doubted], observed[:, doubted]
            level = _flexible_level(series, seen)
            harmless = _HARMLESS_NOISE * np.ptp(level, axis=0)
            plain[doubted] = _kurtosis(seasonless[:, doubted], seen)
            about_level[doubted] = _kurtosis(series - level, seen, harmless)
        kurtoses = plain, np.minimum(plain, about_level)
        return cls(*((HEAVY / np.maximum(kurtosis, HEAVY)) ** 2 for kurtosis in kurtoses))


def _normal_scores(values: Array, observed: Array) -> Array:
    """Return the centred normal scores of each series' ranks."""
    # The offset keeps rounding from parting values that are equal.
    levels = np.rint(ratio(values, 1e-7 * np.abs(values).max(axis=0)) + 0.123)
    ranks = stats.rankdata(np.where(observed, levels, np.inf), axis=0)
    quantiles = np.where(observed, ranks / (observed.sum(axis=0) + 1), 0.5)
    return centre(special.ndtri(quantiles), observed, None)


def _expected(values: Array, observed: Array, scale: Array) -> Array:
    """Return what each value's neighbours make of it: the running median of three.

    The ends are carried on in a line (after Tukey, Exploratory Data Analysis, 1977). The first
    value after a jump stands for itself if the next is near it, as at the peak of a fading step.
    """
    before, after = previous(values, observed), following(values, observed)
    level = median_of_three(values, before, after)
    jump = np.abs(values - before)
    is_peak = jump > _REJECTION * scale
    if is_peak.any():
        is_peak &= jump > _NEARER * np.abs(values - after)
        last = len(values) - 1 - observed[::-1].argmax(axis=0)
        is_peak[last, np.arange(last.size)] = False
        level[is_peak] = values[is_peak]
    _carry_on_to_the_start(level[::-1], values[::-1], observed[::-1])  # which is the end
    _carry_on_to_the_start(level, values, observed)
    return level


def _carry_on_to_the_start(level: Array, values: Array, observed: Array) -> None:
    """Set each series' first `level` from its value, the next level, and the line through two."""
    if observed.all():  # then only three steps matter
        level, observed = level[:3], observed[:3]
    start = observed.argmax(axis=0), np.arange(values.shape[1])
    next_level = following(level, observed)
    near, far = next_level[start], following(next_level, observed)[start]
    level[start] = median_of_three(values[start], near, 2 * near - far)


class WithoutLoneValues(NamedTuple):
    """Centred (bin, cell) series whose lone values were pulled back."""

    values: Array
    #: (bin, cell): each value's squared departure from its neighbours, in scales, up to 3².
    departures: Array


def without_lone_values(
    values: Array, observed: Array, confirmed: Array | None = None
) -> WithoutLoneValues:
    """Pull lone values back, except where a (bin, cell) mask says that they are `confirmed`."""
    scale = jump_scale(values, observed)
    level = _expected(values, observed, scale)
    if confirmed is not None:
        level = np.where(confirmed, values, level)
    mask = narrow(observed)
    away = masked(values - level, mask)
    size = np.abs(away)
    kept = np.minimum(size, np.maximum(_REJECTION * scale - size, 0))
    departures = np.minimum(ratio(size, scale), _REJECTION / 2) ** 2
    pulled_back = masked(level + np.copysign(kept, away), mask)
    return WithoutLoneValues(centre(pulled_back, mask, None), departures)


def confirmed_ends(
    steps: Array, known: Array, binned: Array, observed: Array, width: float
) -> Array:
    """Return a (bin, cell) mask of the first and last bins that their own time steps bear out.

    An end bin has one neighbour, so a late step looks like a lone value. It is none if the
    record's last three steps are far from that neighbour too. A bin holds `width` steps.
    """
    confirmed = np.zeros(binned.shape, bool)
    far = _REJECTION / 2 * np.sqrt(width) * jump_scale(binned, observed)
    for end, neighbour, outermost in ((0, 1, slice(3)), (-1, -2, slice(-3, None))):
        away = np.abs(median_of_three(*steps[outermost]) - binned[neighbour])
        confirmed[end] = (away > far) & known[outermost].all(axis=0) & observed[neighbour]
    return confirmed


class Tamed(NamedTuple):
    """Series without lone values or heavy tails, in units of the noise's jumps."""

    series: Binned
    #: As in `WithoutLoneValues`.
    departures: Array
    #: For each cell: whether it rests, and whether it also has peaks that no level follows.
    rests: Array
    has_episodes: Array
    #: The trust in each cell if the field's resting cells mostly have episodes.
    trust_amid_episodes: Array


def _rests_and_episodes(values: Array, observed: Array) -> tuple[Array, Array]:
    """Return which series rest, and which of those have peaks that no level follows."""
    rounding = 1e-12 * (values**2).max(axis=0)
    n_moves = (_squared_jumps(values, observed) > rounding).sum(axis=0)
    rests = n_moves < RESTING * observed.sum(axis=0)
    series, seen = values[:, rests], observed[:, rests]
    has_episodes = rests.copy()
    if rests.any():
        off_level = (series - _flexible_level(series, seen)) * seen
        has_episodes[rests] = (off_level**2).max(axis=0) > rounding[rests]
    return rests, has_episodes


def tamed(
    values: Array,
    observed: Array,
    phase: Array | None = None,
    confirmed: Array | None = None,
    made_of_episodes: bool = False,
    as_given: tuple[Array, Array] | None = None,
) -> Tamed:
    """Return (bin, cell) series as the likelihood takes them.

    A level would follow episodes too, so series that are `made_of_episodes` are judged without one.
    Whether a cell rests shows best in its values and mask `as_given`, with their seasons still in.
    """

    def trust_in(series: Array) -> Trust:
        trust = Trust.of(series, observed, phase)
        return Trust(trust.plain, trust.plain) if made_of_episodes else trust

    values = centre(values, narrow(observed), None)
    if (heavy := trust_in(values).about_level < 1).any():
        values[:, heavy] = _normal_scores(values[:, heavy], observed[:, heavy])
    cleaned, departures = without_lone_values(values, observed, confirmed)
    trust = trust_in(cleaned)

    rests = np.zeros(values.shape[1], bool)
    has_episodes = rests.copy()
    if (doubted := np.flatnonzero(heavy | (trust.plain < 1))).size:
        series, seen = (array[:, doubted] for array in as_given or (values, observed))
        rests[doubted], has_episodes[doubted] = _rests_and_episodes(series, seen)

    # The floor keeps a cell without noise from outweighing all others in the patterns.
    scale = jump_scale(cleaned, observed) + 1e-3 * np.abs(cleaned).max(axis=0)
    binned = Binned(ratio(cleaned, scale, 1e-9), observed, trust.about_level)
    cautious = np.where(rests, trust.plain, trust.about_level)
    return Tamed(binned, departures, rests, has_episodes, cautious)


def wrong_maps(departures: Array, n_independent: float) -> Array:
    """Return which bins hold a wrong map, given the mean of the cells' departures in each.

    The fewer the independent cells, the further their mean strays by chance. For a single series
    the limit is above the cap on a departure, so none of its values is a wrong map.
    """
    by_chance = (_REJECTION / 2) ** 2 / np.sqrt(n_independent) + 1
    return departures > max(_WRONG_MAP * np.quantile(departures, 0.9), _WRONG_MAP, by_chance)
