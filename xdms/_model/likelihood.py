"""One series' log likelihood without a change, and with each shape of change.

For n values y, a design X of q terms besides the level, and noise of covariance σ²Σ, let
D = n − 1 − q. The restricted likelihood (Patterson and Thompson, Biometrika 58, 1971), with σ at
its best, is

    L₀   = (D − 1)/D · (−D/2 · log RSS − ½ log |Σ| − ½ log |XᵀΣ⁻¹X|)
    L(s) = the same, with the RSS that is left once the shape s is fitted too

where RSS is the generalised residual sum of squares. The first factor is for the degree of freedom
that the shape takes. The rest of the model works with

    ℓ₀ = L₀,    ℓ(s) = L(s) − L₀ − penalty

The fast part of the noise is chosen anew for every shape, so a change neither passes for memory nor
hides behind it. A control run is a further stretch of the same noise without a change: its ℓ₀ is
added to both.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._series import members
from .._series.regression import COLLINEAR, ratio
from .._series.robust import Binned
from .._shared.types import Array
from . import noise
from .engine_numpy import Mixing, NullFit, Tables, z_scores
from .noise import Memory
from .shapes import FADING_TIME, Form, Shapes
from .whitening import Projection, by_mask, cosine_basis, cosines
from .window import Window

#: For each size that is fitted: ½ log(1 + g), for a change whose squared z-score is near g = 19.
PENALTY = 1.5
#: The fewest degrees of freedom with which a series says anything.
FEWEST_DEGREES = 4
#: The number of values in the largest temporary array, which then fits the processor's cache.
_TILE = 2**18
#: The log likelihood that a step must gain to be the reason for a kink in the same series.
_RIVAL = 3.0
#: The log likelihood that a shape gains in noise on average, where z² = 1.
_GAIN_BY_CHANCE = 0.5
#: How far a control run may move a spectrum's log RSS, which keeps the RSS finite.
_LARGEST_SWAY = 300.0
#: An RSS below this share of the series' own is rounding.
_ROUNDING = 1e-12


class Fit(NamedTuple):
    """The log likelihoods of some series, under the classes of one `Memory`."""

    #: (series' class, fast part, series): ℓ₀, and the same with the best change allowed for.
    by_spectrum: Array
    by_spectrum_if_changed: Array
    #: (field's class, series): ℓ₀.
    null: Array
    #: (field's class, series, shape): ℓ(s).
    log_ratio: Array
    #: (field's class, series, date): the z-score of the change at each date, if it was asked for.
    signed: Array | None = None

    def take(self, series: Array) -> "Fit":
        """Return the fit of the series that a mask selects."""
        if series.all():
            return self
        return Fit(
            self.by_spectrum[..., series],
            self.by_spectrum_if_changed[..., series],
            self.null[:, series],
            self.log_ratio.compress(series, axis=1),
        )


class _LeastSquares(NamedTuple):
    """Each RSS times the factor that stands for its spectrum's determinants."""

    null: NullFit
    #: (class, fast part, series): without a change, and with the best one.
    without_change: Array
    with_best_change: Array
    #: (class, series, shape): with each shape, under the fast part that suits it best.
    by_shape: Array
    #: (series): the least RSS that is more than rounding.
    floor: Array


def penalties(shapes: Shapes) -> Array:
    """Return each shape's penalty. A drift's likelihood has already paid for its sizes."""
    n_sizes = np.ones(shapes.count)
    n_sizes[shapes.form == Form.STEP_ON_TREND] = 2
    n_sizes[shapes.form == Form.DRIFT] = 0
    return PENALTY * n_sizes


def of_control(control: Binned, design: Array, reference: int) -> Array:
    """Return ℓ₀ of runs of the noise under every spectrum, as (series, class, fast part).

    `reference` is the number of bins in the window that is tested.
    """
    n_classes, n_terms = len(noise.CLASS_PRIOR), design.shape[1]
    likelihood = np.zeros((control.values.shape[1], n_classes * len(noise.FAST)))
    for group in by_mask(control.observed, most_masks=8):
        if (degrees := group.n_values - 1 - n_terms) >= FEWEST_DEGREES:
            spectra = noise.spectra(group.n_values, reference).reshape(-1, group.n_values - 1)
            project = Projection(cosines(design[group.rows]), spectra, n_terms)
            rss = project(group.terms(control.values)).rss
            likelihood[group.series] = project.determinants - degrees / 2 * np.log(rss)
    return likelihood.reshape(-1, n_classes, len(noise.FAST))


def _tables(window: Window, rows: Array, project: Projection, spectra: Array) -> Tables:
    """Work out what the shapes have to do with the design, under each of the `spectra`."""
    shapes, time = window.shapes, window.time
    n_masks, n_design = len(rows), window.design.shape[1]
    by_spectrum = (n_masks, len(spectra) // len(noise.FAST), len(noise.FAST))

    columns = cosines(window.columns[rows])
    scores = project.rows[:, : len(spectra)].reshape(n_masks, -1, spectra.shape[1]) @ columns
    scores = scores.reshape(*by_spectrum, n_design + 1, -1)
    on_design, on_trend = scores[..., :n_design, :], scores[..., n_design, :]
    length = ((1 / spectra) @ columns**2).reshape(*by_spectrum, -1)
    information = length - np.einsum("...qs,...qs->...s", on_design, on_design)
    unit = np.sqrt(ratio(1.0, information, 1e-7 * length + COLLINEAR**2))
    tilt = (on_trend * unit)[..., : np.count_nonzero(shapes.form == Form.STEP_ON_TREND)].copy()

    dates = shapes.start[shapes.form == Form.STEP]
    to_next_bin = np.diff(time, append=time[-1]) / np.ptp(time)
    ramps = shapes.have_form(Form.RAMP, Form.HINGE, Form.LINE)
    return Tables(
        rows=np.ascontiguousarray(rows),
        columns=window.columns,
        time=time,
        dates=dates,
        retained=np.exp(-to_next_bin / FADING_TIME) if Form.FADING in shapes.form else time[:0],
        ramp_before=shapes.start[ramps] - 1,
        ramp_end=shapes.end[ramps],
        fast_weights=noise.fast_weights(),
        overlap=on_design.copy(),
        unit=unit,
        tilt=tilt,
        beyond_trend=ratio(1.0, 1 - tilt**2, 1e-7),
    )


@lru_cache(maxsize=16)
def _slow_filters(classes: tuple[int, ...], n_values: int) -> Array:
    """Return the matrix from cosine terms to the series divided by each class's slow spectrum."""
    slow = noise.slow_parts(n_values, n_values)[list(classes)]
    return np.hstack([cosine_basis(n_values) / spectrum[:, None] for spectrum in slow])


class Likelihood:
    """Fits those series of a window that have their values in the (mask, value) `rows`.

    It gives a `Fit` under each of the `memories`. The first must have all classes of the others.
    """

    def __init__(self, window: Window, rows: Array, memories: tuple[Memory, ...]) -> None:
        n_values, n_design = rows.shape[1], window.design.shape[1]
        self.window, self.memories, self._engine = window, memories, window.engine
        self._degrees = n_values - 1 - n_design
        self._classes = memories[0].classes
        drifts_are_shapes = (window.shapes.form == Form.DRIFT).any()
        self._fitted_classes = self._classes + (noise.DRIFT_CLASSES if drifts_are_shapes else ())

        spectra = noise.spectra_of(self._fitted_classes, n_values, n_values)
        columns = cosines(np.hstack([window.design, window.trend])[rows])
        self._project = Projection(columns, spectra, n_design)
        self._filters = _slow_filters(self._classes, n_values)
        of_noise = spectra[: len(self._classes) * len(noise.FAST)]
        self.tables = _tables(window, rows, self._project, of_noise)

        # A series that cannot show a shape counts as noise would on average.
        blind = self.tables.unit[:, 0, 0] == 0
        blind = np.hstack([blind, blind[:, : self.tables.tilt.shape[-1]]])
        self._offsets = np.tile(-penalties(window.shapes), (len(rows), 1))
        self._offsets[:, : blind.shape[1]] += _GAIN_BY_CHANCE * blind

    @property
    def _half_degrees(self) -> float:
        return (self._degrees - 1) / 2

    def _factors(self, control: Array | None, n_series: int) -> Array:
        """Return what to multiply each RSS by, so that the likeliest spectrum has the smallest."""
        constant = self._project.determinants
        if control is not None:
            constant = constant + control[:, :, list(self._fitted_classes)].reshape(
                len(constant), n_series, -1
            )
        behind_best = constant.max(axis=-1, keepdims=True) - constant
        factors = np.exp(np.minimum(2 * behind_best / self._degrees, _LARGEST_SWAY))
        return np.broadcast_to(factors, (len(factors), n_series, factors.shape[-1]))

    def _least_squares(self, terms: Array, control: Array | None) -> _LeastSquares:
        n_masks, n_series, n_cosines = terms.shape
        n_classes, n_fast = len(self._classes), len(noise.FAST)
        scores, rss = self._project(terms)
        factors = self._factors(control, n_series)

        def of_noise(array: Array) -> Array:
            kept = array[:, :, : n_classes * n_fast].copy()
            return kept.reshape(n_masks, n_series, n_classes, n_fast, *array.shape[3:])

        def series_last(array: Array) -> Array:
            return array.reshape(n_masks * n_series, -1, n_fast).transpose(1, 2, 0)

        filtered = (terms.reshape(-1, n_cosines) @ self._filters).reshape(
            n_masks, n_series, n_classes, -1
        )
        null = NullFit(filtered, of_noise(scores), of_noise(rss), of_noise(factors))
        by_shape: Array = np.empty((n_classes, n_masks, n_series, self.window.shapes.count))
        if_changed = np.empty(null.rss.shape)
        self._engine.least_squares(null, self.tables, by_shape, if_changed)

        by_spectrum = series_last(rss * factors)
        by_shape = by_shape.reshape(n_classes, n_masks * n_series, -1)
        if n_drifts := len(by_spectrum) - n_classes:
            by_shape[..., -n_drifts:] = by_spectrum[n_classes:].min(axis=1).T
        floor = _ROUNDING * by_spectrum.min(axis=(0, 1))
        least_if_changed = np.maximum(series_last(if_changed), floor)
        return _LeastSquares(null, by_spectrum[:n_classes], least_if_changed, by_shape, floor)

    def _signed(self, null: NullFit, classes: list[int], if_changed: Array, gain: Array) -> Array:
        """Return ±√(2 gain) at each date, with the sign under each series' likeliest fast part."""
        dated = np.flatnonzero(self.window.shapes.dated)
        shapes = slice(dated[0], dated[-1] + 1)
        z = np.array([z_scores(null, self.tables, number, shapes) for number in classes])
        likeliest = if_changed.argmax(axis=1).reshape(len(classes), z.shape[1], 1, -1, 1)
        signs = np.take_along_axis(z, likeliest, 2).reshape(len(classes), -1, dated.size)
        return np.copysign(np.sqrt(2 * np.maximum(gain[..., shapes], 0)), signs)

    def _less_rival_steps(self, gain: Array) -> None:
        """Take from each series' gains what its best step explains, if that step is clear."""
        rival = gain[..., self.window.shapes.form == Form.STEP].max(axis=-1, keepdims=True)
        gain -= np.maximum(rival - PENALTY - _RIVAL, 0)

    def __call__(
        self,
        terms: Array,
        control: Array | None = None,
        trust: Array | None = None,
        signed: bool = False,
    ) -> list[Fit]:
        """Fit series, given their (mask, series, cosine) `terms`, under each memory.

        `control` is what `of_control` returns, as (mask, series, class, fast part).
        """
        squares = self._least_squares(terms, control)
        by_spectrum = -self._half_degrees * np.log(squares.without_change)
        # Any one change is allowed for, at the cost of its size and of its date.
        cost_of_change = PENALTY + np.log(self.window.n_bins)
        if_changed = -self._half_degrees * np.log(squares.with_best_change) - cost_of_change
        if_changed = np.maximum(by_spectrum, if_changed)

        fits = []
        for memory in self.memories:
            classes = [self._classes.index(number) for number in memory.classes]
            null = memory.in_any_class(by_spectrum[classes].max(axis=1))
            elsewhere = np.exp(-memory.log_prior_elsewhere / self._half_degrees)
            mixing = Mixing(
                np.array(classes),
                elsewhere,
                self._half_degrees,
                np.ascontiguousarray(null),
                squares.floor,
                self._offsets,
            )
            log_ratio = np.empty((len(classes), *squares.by_shape.shape[1:]))
            self._engine.log_ratios(squares.by_shape, mixing, log_ratio)
            fit = Fit(by_spectrum[classes], if_changed[classes], null, log_ratio)
            fits.append(self._adjusted(fit, squares.null, classes, trust, signed))
        return fits

    def _adjusted(
        self, fit: Fit, null: NullFit, classes: list[int], trust: Array | None, signed: bool
    ) -> Fit:
        """Discount a fit by its `trust`, sign it, and let any rival steps have their share."""
        is_kink = self.window.record.options.change.kink
        is_doubted = trust is not None and (trust < 1).any()
        if not (is_doubted or signed or is_kink):
            return fit
        offsets = np.repeat(self._offsets, fit.null.shape[1] // len(self._offsets), axis=0)
        gain = np.subtract(fit.log_ratio, offsets, out=fit.log_ratio)
        if trust is not None:
            _discount(gain, trust)
        z = self._signed(null, classes, fit.by_spectrum_if_changed, gain) if signed else None
        if is_kink:
            self._less_rival_steps(gain)
        return fit._replace(log_ratio=np.add(gain, offsets, out=gain), signed=z)


class _Setting(NamedTuple):
    """A window and its memories. Settings are equal if they give equal likelihoods."""

    window: Window
    memories: tuple[Memory, ...]

    def __hash__(self) -> int:
        return hash((self.window.fingerprint, self.memories))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Setting):
            return NotImplemented
        return (self.window.fingerprint, self.memories) == (
            other.window.fingerprint,
            other.memories,
        )


@lru_cache(maxsize=8)
def _of_setting(setting: _Setting) -> Likelihood:
    return Likelihood(setting.window, np.arange(setting.window.n_bins)[None], setting.memories)


def of_complete_series(window: Window, memories: tuple[Memory, ...]) -> Likelihood:
    """Return the likelihood of series without gaps. All blocks, and a batch's entries, share it."""
    return _of_setting(_Setting(window, memories))


def _discount(gain: Array, trust: Array) -> None:
    """Multiply each series' gains by its `trust`, in place, as far as they exceed chance."""
    if (doubted := np.flatnonzero(trust < 1)).size:
        full = gain[:, doubted]
        discounted = _GAIN_BY_CHANCE + (full - _GAIN_BY_CHANCE) * trust[doubted, None]
        gain[:, doubted] = np.minimum(full, discounted)


def squared_scores(fit: Fit, window: Window) -> Array:
    """Return the z² that would give each ℓ(s) = m/2 · log(1 + z²/m) − penalty, in m bins."""
    return window.n_bins * np.expm1(2 * (fit.log_ratio + penalties(window.shapes)) / window.n_bins)


def of_all_members(fit: Fit, spread: Array, window: Window) -> Fit:
    """Return the fit of an ensemble's mean, given the `squared_scores` of its departures."""
    squares = members.beyond_the_spread(squared_scores(fit, window), spread)
    gain = window.n_bins / 2 * np.log1p(np.maximum(squares / window.n_bins, -0.5))
    signed = fit.signed
    if signed is not None:
        signed = np.copysign(np.sqrt(2 * np.maximum(gain[..., window.shapes.dated], 0)), signed)
    return fit._replace(log_ratio=gain - penalties(window.shapes), signed=signed)


def in_tiles(window: Window, n_series: int) -> list[slice]:
    """Divide so many series into tiles whose fits stay within the processor's cache."""
    size = max(32, _TILE // (window.memory.n_classes * window.shapes.count))
    return [slice(first, first + size) for first in range(0, n_series, size)]


class Fitted(NamedTuple):
    #: The numbers of some series, and their fit under each memory.
    series: Array
    fits: list[Fit]


class Fitter:
    """Fits tile after tile of a window's series, whatever their gaps."""

    def __init__(self, window: Window, memories: tuple[Memory, ...]) -> None:
        self.window, self.memories = window, memories
        self._complete = of_complete_series(window, memories)
        values_in_tables = sum(table.size for table in self._complete.tables)
        self._most_masks = max(1, _TILE // values_in_tables)

    def __call__(
        self, series: Binned, control: Array | None = None, signed: bool = False
    ) -> Iterator[Fitted]:
        """Yield the fits of a few series at a time. Those with too few values are left out."""
        window = self.window
        for group in by_mask(series.observed, self._most_masks):
            if group.n_values - 1 - window.design.shape[1] < FEWEST_DEGREES:
                continue
            likelihood = self._complete
            if group.n_values < window.n_bins:
                likelihood = Likelihood(window, group.rows, self.memories)
            for tile in in_tiles(window, group.series.shape[1]):
                some = group._replace(series=group.series[:, tile])
                numbers = some.series.ravel()
                fits = likelihood(
                    some.terms(series.values),
                    None if control is None else control[some.series],
                    series.trust[numbers],
                    signed,
                )
                yield Fitted(numbers, fits)
