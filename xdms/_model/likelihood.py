"""One series' log likelihood without a change, and with each shape of change.

For n values y, a design X of q terms besides the level, and noise of covariance σ²Σ, let
D = n − 1 − q. The restricted likelihood (Patterson and Thompson, Biometrika 58, 1971), with σ at
its best, is

    L₀   = (D − 1)/D · (−D/2 · log RSS − ½ log |Σ| − ½ log |XᵀΣ⁻¹X|)
    L(s) = the same, with the RSS that is left once the shape s is fitted too

where RSS is the generalised residual sum of squares. The first factor is for the degree of freedom
that the shape takes. The rest of the model works with

    ℓ₀ = L₀,    ℓ(s) = L(s) − L₀ − penalty

Σ is that of a *spectrum*: a fast part times a slow part, which is called its *class* (see `noise`,
and "One series" in docs/model.md). The fast part is chosen anew for every shape, so a change
neither passes for memory nor hides behind it. The class is mostly shared by a field, and is not yet
known. So a `Fit` has a result for each class that the field may have, in which a series may still
take another class at a cost. A `Memory` lists the classes that a test allows.

A control run is a further stretch of the same noise without a change. Its log likelihood under each
spectrum is added to L₀ and to L(s).

To spare logarithms, what is added to L under a spectrum travels as a factor on its RSS. So all
likelihoods here leave out a constant of each series, which no ratio depends on.
"""

from typing import NamedTuple

import numpy as np

from .._series import members
from .._series.robust import Binned
from .._shared.types import Array
from . import noise
from .engine_numpy import GAIN_BY_CHANCE, LeastSquares, Mixing, NullFit, z_scores
from .noise import Memory
from .shapes import Form, Shapes
from .tables import make_tables
from .whitening import WhitenedColumns, by_mask, cosines
from .window import Window

#: For each size that is fitted: ½ log(1 + g), for a change whose squared z-score is near g = 19.
#: Every file that pays for a size takes it from here.
PENALTY = 1.5
#: The fewest degrees of freedom with which a series says anything.
FEWEST_DEGREES = 4
#: The log likelihood that a step must gain to be the reason for a kink in the same series.
_RIVAL = 3.0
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
        """Return the fit of the series for which `series` is True."""
        if series.all():
            return self
        return Fit(
            self.by_spectrum[..., series],
            self.by_spectrum_if_changed[..., series],
            self.null[:, series],
            self.log_ratio.compress(series, axis=1),
            None if self.signed is None else self.signed[:, series],
        )


def penalties(shapes: Shapes) -> Array:
    """Return each shape's penalty. A drift's likelihood has already paid for its sizes."""
    n_sizes = np.ones(shapes.count)
    n_sizes[shapes.form == Form.STEP_ON_TREND] = 2
    n_sizes[shapes.form == Form.DRIFT] = 0
    return PENALTY * n_sizes


def of_control(control: Binned, design: Array, reference: int) -> Array:
    """Return the log likelihood of runs of the noise, as (series, class, fast part).

    It is L₀ without the first factor, since no shape is fitted.
    `reference` is the number of bins in the window that is tested.
    """
    n_classes, n_terms = len(noise.CLASS_PRIOR), design.shape[1]
    likelihood = np.zeros((control.values.shape[1], n_classes * len(noise.FAST)))
    for group in by_mask(control.observed, most_masks=8):
        if (degrees := group.n_values - 1 - n_terms) >= FEWEST_DEGREES:
            spectra = noise.spectra(group.n_values, reference).reshape(-1, group.n_values - 1)
            whitened = WhitenedColumns.of(cosines(design[group.rows]), spectra, n_terms)
            rss = whitened.project(group.terms(control.values)).rss
            likelihood[group.series] = whitened.determinants - degrees / 2 * np.log(rss)
    return likelihood.reshape(-1, n_classes, len(noise.FAST))


class Likelihood:
    """Fits those series of a window that have their values in the (mask, value) `bins`.

    A *mask* is one pattern of gaps. Series get a `Fit` under each of the `memories`, of which the
    first must have all classes of the others.
    """

    def __init__(self, window: Window, bins: Array, memories: tuple[Memory, ...]) -> None:
        n_values, n_design = bins.shape[1], window.design.shape[1]
        self.window, self.memories, self._engine = window, memories, window.engine
        self._degrees = n_values - 1 - n_design
        self._half_degrees = (self._degrees - 1) / 2
        self._classes = memories[0].classes
        drifts_are_shapes = (window.shapes.form == Form.DRIFT).any()
        self._fitted_classes = self._classes + (noise.DRIFT_CLASSES if drifts_are_shapes else ())

        spectra = noise.spectra_of(self._fitted_classes, n_values, n_values)
        columns = cosines(np.hstack([window.design, window.trend])[bins])
        design = WhitenedColumns.of(columns, spectra, n_design)
        self._determinants = design.determinants
        self.tables = make_tables(window, bins, design, self._classes)

        # A series that cannot show a shape counts as noise would on average.
        is_blind = self.tables.inverse_norm[:, 0] == 0
        is_blind = np.hstack([is_blind, is_blind[:, : self.tables.trend_correlation.shape[-1]]])
        self._offsets = np.tile(-penalties(window.shapes), (len(bins), 1))
        self._offsets[:, : is_blind.shape[1]] += np.where(is_blind, GAIN_BY_CHANCE, 0)

    def _factors(self, control: Array | None, n_series: int) -> Array:
        """Return what to multiply each RSS by, so that the likeliest spectrum has the smallest.

        The result is (mask, series, spectrum).
        """
        constant = self._determinants
        if control is not None:
            of_control = control[:, :, list(self._fitted_classes)]
            constant = constant + of_control.reshape(len(constant), n_series, -1)
        behind_best = constant.max(axis=-1, keepdims=True) - constant
        factors = np.exp(np.minimum(2 * behind_best / self._degrees, _LARGEST_SWAY))
        return factors.repeat(n_series, axis=1) if control is None else factors

    def _least_squares(self, terms: Array, control: Array | None) -> LeastSquares:
        n_classes, n_fast = len(self._classes), len(noise.FAST)
        n_series = terms.shape[0] * terms.shape[1]
        squares = LeastSquares(
            without_change=np.empty((len(self._fitted_classes) * n_fast, n_series)),
            with_best_change=np.empty((n_classes * n_fast, n_series)),
            by_shape=np.empty((n_classes, n_series, self.window.shapes.count)),
        )
        factors = np.ascontiguousarray(self._factors(control, terms.shape[1]))
        self._engine.least_squares(np.ascontiguousarray(terms), factors, self.tables, squares)
        return squares

    def _by_spectrum(self, rss: Array) -> Array:
        """Turn the (spectrum, series) RSS into L, as (class of the noise, fast part, series)."""
        by_class = rss.reshape(-1, len(noise.FAST), rss.shape[1])[: len(self._classes)]
        return -self._half_degrees * np.log(by_class)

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
        floor = _ROUNDING * squares.without_change.min(axis=0)
        by_spectrum = self._by_spectrum(squares.without_change)
        # Any one change is allowed for, at the cost of its size and of its date.
        cost_of_change = PENALTY + np.log(self.window.n_bins)
        with_change = self._by_spectrum(np.maximum(squares.with_best_change, floor))
        if_changed = np.maximum(by_spectrum, with_change - cost_of_change)

        fits = []
        for memory in self.memories:
            classes = np.array([self._classes.index(number) for number in memory.classes])
            of_classes = by_spectrum.take(classes, axis=0)
            mixing = Mixing(
                classes=classes,
                elsewhere=np.exp(-memory.log_prior_elsewhere / self._half_degrees),
                half_degrees=self._half_degrees,
                null=memory.in_any_class(of_classes.max(axis=1)),
                floor=floor,
                trust=np.ones(floor.size) if trust is None else trust,
                offsets=self._offsets,
            )
            log_ratio = np.empty((classes.size, *squares.by_shape.shape[1:]))
            self._engine.log_ratios(squares.by_shape, mixing, log_ratio)
            fit = Fit(of_classes, if_changed.take(classes, axis=0), mixing.null, log_ratio)
            if signed:
                fit = fit._replace(signed=self._signed(fit, terms, classes))
            if self.window.record.options.change.kink:
                fit = self._less_rival_steps(fit)
            fits.append(fit)
        return fits

    def _gains(self, fit: Fit, shapes: Array | slice) -> Array:
        """Return L(s) − L₀ of some shapes, as (class, series, shape)."""
        series_in_a_mask = fit.null.shape[1] // len(self._offsets)
        return fit.log_ratio[..., shapes] - self._offsets[:, shapes].repeat(series_in_a_mask, 0)

    def _signed(self, fit: Fit, terms: Array, classes: Array) -> Array:
        """Return ±√(2 gain) at each date, with the sign under each series' likeliest fast part."""
        dated = np.flatnonzero(self.window.shapes.dated)
        shapes, null = slice(dated[0], dated[-1] + 1), NullFit.of(terms, self.tables)
        z = np.array([z_scores(null, self.tables, number, shapes) for number in classes])
        likeliest = fit.by_spectrum_if_changed.argmax(axis=1)
        likeliest = likeliest.reshape(classes.size, len(terms), 1, -1, 1)
        signs = np.take_along_axis(z, likeliest, 2).reshape(classes.size, -1, dated.size)
        return np.copysign(np.sqrt(2 * np.maximum(self._gains(fit, shapes), 0)), signs)

    def _less_rival_steps(self, fit: Fit) -> Fit:
        """Take from each series' log ratios what its best step explains, if that step is clear."""
        rival = self._gains(fit, self.window.shapes.form == Form.STEP).max(axis=-1, keepdims=True)
        return fit._replace(log_ratio=fit.log_ratio - np.maximum(rival - PENALTY - _RIVAL, 0))


def squared_scores(fit: Fit, window: Window) -> Array:
    """Return the z² that would give each ℓ(s) = n/2 · log(1 + z²/n) − penalty, in n bins."""
    return window.n_bins * np.expm1(2 * (fit.log_ratio + penalties(window.shapes)) / window.n_bins)


def of_all_members(fit: Fit, spread: Array, window: Window) -> Fit:
    """Return the fit of an ensemble's mean, given the `squared_scores` of its departures."""
    squares = members.beyond_the_spread(squared_scores(fit, window), spread)
    gain = window.n_bins / 2 * np.log1p(np.maximum(squares / window.n_bins, -0.5))
    signed = fit.signed
    if signed is not None:
        signed = np.copysign(np.sqrt(2 * np.maximum(gain[..., window.shapes.dated], 0)), signed)
    return fit._replace(log_ratio=gain - penalties(window.shapes), signed=signed)
