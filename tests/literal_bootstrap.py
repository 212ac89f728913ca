"""The bootstrap of docs/model.md, written out slowly and with no code shared with the package.

It covers a complete field of the mean, of 11 to 256 even steps, with no options and no bad values
or maps. Its p-value draws whole fields, and treats each exactly as it treats the data. It leaves
out B, the Bayes factor of several steps, from both.

Arrays of series have the axes (..., series, time). Leading axes hold separate fields.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special, stats

# Cleaning


def running_median(y, width):
    """Return the running median, with the end values repeated."""
    padded = np.pad(y, [(0, 0)] * (y.ndim - 1) + [(width // 2, width // 2)], "edge")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, width, axis=-1), axis=-1)


def kurtosis(y):
    """Return κ, by step 1 of taming."""

    def of_jumps(series, h):
        squares = np.sort(np.diff(series) ** 2)
        squares = np.minimum(squares, squares[..., -4:-3])
        m2, m4 = (np.sum(squares**power, axis=-1) / y.shape[-1] for power in (1, 2))
        return 3 + (m4 - 3 * m2**2) / (m2 + h**2) ** 2

    level = running_median(y, 5)
    return np.minimum(of_jumps(y, 0), of_jumps(y - level, 0.02 * np.ptp(level, axis=-1)))


def scale(y):
    """Return s, by step 2 of taming."""
    squares = np.diff(y) ** 2
    v = squares.mean(axis=-1, keepdims=True)
    for _ in range(3):
        v = np.minimum(squares, 9 * v).mean(axis=-1, keepdims=True)
    return np.sqrt(v / 2)


def pulled_in(y):
    """Return the series with their lone values pulled in, by step 3 of taming."""
    s, m = scale(y), running_median(y, 3)
    jump = np.abs(np.diff(y))
    is_peak = (jump[..., :-1] > 6 * s) & (jump[..., :-1] > 3 * jump[..., 1:])
    m[..., 1:-1] = np.where(is_peak, y[..., 1:-1], m[..., 1:-1])
    for end, first, second in ((0, 1, 2), (-1, -2, -3)):
        line = 2 * m[..., first] - m[..., second]
        m[..., end] = np.median([y[..., end], m[..., first], line], axis=0)
    r = y - m
    return m + np.sign(r) * np.minimum(np.abs(r), np.maximum(6 * s - np.abs(r), 0))


def centred(y):
    return y - y.mean(axis=-1, keepdims=True)


def tame(y):
    """Return the tamed series and the trust of each."""
    y = centred(y)
    scores = stats.norm.ppf(stats.rankdata(y, axis=-1) / (y.shape[-1] + 1))
    y = np.where(kurtosis(y)[..., None] > 4, scores, y)
    y = centred(pulled_in(y))
    y = y / (scale(y) + np.abs(y).max(axis=-1, keepdims=True) / 1000)
    return y, np.minimum(4 / kurtosis(y), 1) ** 2


# Shapes

FORMS = {
    "step": 0.42,
    "fading step": 0.16,
    "ramp": 0.04,
    "hinge": 0.09,
    "line": 0.20,
    "step on a trend": 0.05,
    "drift": 0.04,
}


class Shape(NamedTuple):
    form: str
    #: The first bin that has changed, and the first that has changed in full.
    start: int
    end: int
    #: One curve for each size that is fitted.
    curves: tuple


@cache
def shapes(n):
    """Return all shapes of a record of n bins. The drifts come last."""
    bins, t = np.arange(n), np.linspace(0, 1, n)

    def ramp(a, b):
        return np.clip((t - t[a - 1]) / (t[b] - t[a - 1]), 0, 1)

    dates, h = range(2, n - 1), max(n // 12, 1)
    lengths = [n // part for part in (16, 8, 4, 2) if n // part >= 3]
    ramps = [(a, a + L - 1) for L in lengths for a in range(1, n - L, max(L // 3, 1))]
    return [
        *(Shape("step", a, a, (ramp(a, a),)) for a in dates),
        *(Shape("fading step", a, a, ((bins >= a) * np.exp(-8 * (t - t[a])),)) for a in dates),
        *(Shape("ramp", a, b, (ramp(a, b),)) for a, b in ramps),
        *(Shape("hinge", a, n - 1, (ramp(a, n - 1),)) for a in range(1 + h, 3 * n // 4 + 1, h)),
        Shape("line", 1, n - 1, (t,)),
        *(Shape("step on a trend", a, a, (ramp(a, a), t)) for a in dates),
        *(Shape("drift", 0, n - 1, ()) for _ in DRIFTS),
    ]


def shape_prior(n, n_cells=1, boundary=0):
    """Return each shape's prior. One with a date within `boundary` of an end has 1/p of it."""
    forms = np.array([shape.form for shape in shapes(n)])
    is_step = np.isin(forms, ["step", "fading step", "step on a trend"])
    is_near_end = np.array([min(shape.start, n - shape.start) < boundary for shape in shapes(n)])
    prior = np.where(is_step & is_near_end, 1 / n_cells, 1.0)
    for form, total in FORMS.items():
        prior[forms == form] *= total / prior[forms == form].sum()
    return np.where(forms == "fading step", prior / n_cells, prior)


# Noise

FAST = [*((phi, 0) for phi in (-0.3, 0, 0.2, 0.4, 0.6, 0.75, 0.88, 0.97)), (1.4, -0.49)]
CLASS_PRIOR = np.array([1, 0.5, 0.25, 0.0625])
DRIFTS = [(100, 2, 8), (300, 5, 8), (1e5, 5, 8), (1e6, 1, 4)]
DRIFT_PRIOR = np.array([0.25, 0.175, 0.125, 0.075])


@cache
def spectra(n):
    """Return f for σ = 1, on the axes (slow part, fast part, k). The drifts follow the classes."""
    k = np.arange(1, n)
    omega = np.pi * k / n
    z = np.exp(-1j * omega)
    fast = [np.abs(1 - phi1 * z - phi2 * z**2) ** -2 for phi1, phi2 in FAST]
    slow = [(2 * np.sin(omega / 2)) ** (-2 * d) for d in (0, 0.2, 0.4)]
    slow += [1 + 15 / (1 + (omega / 0.05) ** 2)]
    slow += [1 + A / (1 + (k / k0) ** m) for A, k0, m in DRIFTS]
    return np.array(slow)[:, None] * np.array(fast)


def cosine_terms(y):
    return fft.dct(y, norm="ortho")[..., 1:]


# One series


def log_likelihood(rss, f):
    D = len(f)
    return (D - 1) / D * (-D / 2 * np.log(rss) - np.log(f).sum() / 2)


@cache
def directions(n, slow, fast):
    """Return an orthonormal basis of each whitened shape, on the axes (size, k, shape)."""
    sized = [shape for shape in shapes(n) if shape.curves]
    bases = np.zeros((2, n - 1, len(sized)))
    for number, shape in enumerate(sized):
        whitened = cosine_terms(np.array(shape.curves)) / np.sqrt(spectra(n)[slow, fast])
        bases[: len(shape.curves), :, number] = np.linalg.qr(whitened.T).Q.T
    return bases


def without_shape(y):
    """Return L₀ under every spectrum, on the axes (slow part, fast part, ..., series)."""
    squares = cosine_terms(y) ** 2
    return np.array(
        [[log_likelihood(squares @ (1 / f), f) for f in row] for row in spectra(y.shape[-1])]
    )


def with_shapes(y, slow):
    """Return L(s) in one class at its best fast part, for the shapes that have a size."""
    n, terms, best = y.shape[-1], cosine_terms(y), -np.inf
    for fast, f in enumerate(spectra(n)[slow]):
        white = terms.reshape(-1, n - 1) / np.sqrt(f)
        explained = sum((white @ basis) ** 2 for basis in directions(n, slow, fast))
        rss = np.sum(white**2, axis=-1, keepdims=True) - explained
        best = np.maximum(best, log_likelihood(rss, f))
    return best.reshape(*y.shape[:-1], -1)


def in_field_class(L):
    """Return L for each class of the field, given L for each class of the series (axis 0)."""
    leaving = [row + np.log(0.3 * prior) for row, prior in zip(L, CLASS_PRIOR, strict=False)]
    return np.maximum(L, np.max(leaving, axis=0))


def series_evidence(y, trust, n_classes):
    """Return ℓ₀ on the axes (class, ..., series), and ℓ(s) with a last axis of shapes."""
    best = without_shape(y).max(axis=1)
    drifts = np.moveaxis(best[len(CLASS_PRIOR) :], 0, -1)
    L = np.array([np.concatenate([with_shapes(y, c), drifts], axis=-1) for c in range(n_classes)])
    L0 = in_field_class(best[:n_classes])
    gain = in_field_class(L) - L0[..., None]
    gain = np.where(gain > 0.5, 0.5 + trust[..., None] * (gain - 0.5), gain)
    return L0, gain - 1.5 * np.array([len(shape.curves) for shape in shapes(y.shape[-1])])


# The field


class View(NamedTuple):
    series: np.ndarray
    trust: np.ndarray
    weights: np.ndarray
    #: Each series' weight in the view's max.
    in_max: np.ndarray


def views(values, weights, clean=tame):
    """Return the cells and, from 8 cells on, the mean with the patterns, and the residuals."""
    p, n = values.shape[-2:]
    Y, trust = clean(values)
    cells = View(Y, trust, weights, np.full(p, 1 / p))
    if p < 8:
        return [cells]
    count = min(n // 8, p // 4, 32)
    D = np.diff(Y)
    eigenvalues, U = np.linalg.eigh(D.mT @ (weights[:, None] * D))
    loadings = D @ U[..., -count:] / np.sqrt(eigenvalues[..., None, -count:])
    patterns = (weights[:, None] * loadings).mT @ Y
    leading, leading_trust = clean(np.concatenate([(weights @ Y)[..., None, :], patterns], -2))
    residuals, residual_trust = clean(Y - loadings @ patterns)
    return [
        cells,
        View(
            leading,
            np.minimum(leading_trust, (trust @ weights)[..., None]),
            np.full(count + 1, 1 / (count + 1)),
            np.array([0.5] + [0.5 / count] * count),
        ),
        View(residuals, np.minimum(residual_trust, trust), weights, cells.in_max),
    ]


def shares(view):
    """Return the weights of the independent series that a view is worth."""
    p, n = view.series.shape[-2:]
    terms = cosine_terms(view.series)[..., 2 : 2 + np.clip(n // 6, 8, 85)]
    terms = terms / np.linalg.norm(terms, axis=-1, keepdims=True)
    K, m = terms.shape[-1], min(p, 60)
    eigenvalues = np.linalg.eigvalsh(terms.mT @ (view.weights[:, None] * terms))[..., ::-1]
    largest = np.zeros((*terms.shape[:-2], m))
    largest[..., : min(m, K)] = eigenvalues[..., :m]
    spread = largest / largest.sum(axis=-1, keepdims=True) - 1 / m
    S = np.maximum(np.sum(spread**2, axis=-1, keepdims=True), 1e-300)
    kept = ((S + 1 / m - 1 / K) / (1 - 1 / K) - 1 / m) / S
    return 1 / m + spread * np.sqrt(np.clip(kept, 0, 1))


class Evidence(NamedTuple):
    """What one view shows. `chances` is P(class), with the classes first."""

    nu: np.ndarray
    chances: np.ndarray
    sum: np.ndarray
    max: np.ndarray


def joined(null, gain, nu, weights, in_max):
    """Return the evidence of some series together, given their ℓ₀ and ℓ(s)."""
    log_prior = np.log(CLASS_PRIOR[: len(null)])
    log_chances = special.log_softmax(((nu * (null @ weights)).T + log_prior).T, axis=0)
    of_sum = nu[..., None] * (weights @ gain)
    top = gain.max(axis=-2)
    of_max = top + np.log(in_max @ np.exp(gain - top[..., None, :]))
    return Evidence(
        nu,
        np.exp(log_chances),
        sum=np.logaddexp.reduce(log_chances[..., None] + of_sum),
        max=np.logaddexp.reduce(log_chances[..., None] + of_max),
    )


def view_evidence(view, n_classes=4):
    """Return ν, P(class), sum(s) and max(s) of one view. Short memory has one class."""
    null, gain = series_evidence(view.series, view.trust, n_classes)
    nu = 1 / np.sum(shares(view) ** 2, axis=-1)
    return joined(null, gain, nu, view.weights, view.in_max)


# The p-value


def spread_over_time(cells):
    """Return the noise's standard deviation in each bin, by a parabola through squared jumps."""
    squares, n = np.diff(cells.series) ** 2, cells.series.shape[-1]
    if n <= 24:
        return np.ones(n)
    relative = cells.weights @ np.minimum(squares / squares.mean(axis=-1, keepdims=True), 9)
    parabola = np.polyfit(np.arange(1, n), relative, 2)
    return np.sqrt(np.maximum(np.polyval(parabola, np.arange(n)), 0.1))


def draw_fields(cells, classes, n_classes, rng):
    """Draw a whole field of the fitted noise for each of the field's `classes`.

    Each cell draws its spectrum by its likelihood. The cells have the correlations that their
    cosine terms show, once each is divided by the root of its likeliest spectrum.
    """
    p, n = cells.series.shape
    L0, f = without_shape(cells.series)[:n_classes], spectra(n)[:n_classes]
    likeliest = f.reshape(-1, n - 1)[L0.reshape(-1, p).argmax(axis=0)]
    white = cosine_terms(cells.series) / np.sqrt(likeliest)
    white /= np.linalg.norm(white, axis=-1, keepdims=True)

    def choose(log_odds):
        """The largest of some log odds plus Gumbel noise is a draw by those odds."""
        return (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=0)

    fields = []
    for of_field in classes:
        odds = np.where(np.arange(n_classes) == of_field, 1, 0.3 * CLASS_PRIOR[:n_classes])
        slow = choose(L0.max(axis=1) + np.log(odds)[:, None])
        fast = choose(L0[slow, :, np.arange(p)].T)
        terms = white @ rng.standard_normal((n - 1, n - 1)) * np.sqrt(f[slow, fast])
        fields.append(fft.idct(np.pad(terms, [(0, 0), (1, 0)]), norm="ortho"))
    return np.array(fields) * spread_over_time(cells)


def rank(observed, resampled, n, n_cells):
    """Return the p-value, given each view's evidence in the data and in the resamples."""
    of_cells = resampled[0].sum
    is_drift = np.array([shape.form == "drift" for shape in shapes(n)])
    plain, for_cells = shape_prior(n), shape_prior(n, n_cells, boundary=n // 5)

    def statistic(evidence):
        nu, of_sum = observed[0].nu, evidence[0].sum
        z = (of_sum - of_cells.mean(axis=0)) / of_cells.std(axis=0)
        x = np.maximum(1 + np.sqrt(2 / nu) * z, 1)
        tests = [np.where(is_drift, of_sum, nu / 2 * (x - 1 - np.log(x))) + np.log(plain)]
        for view, prior in zip(evidence, (for_cells, plain, for_cells), strict=False):
            tests.append(view.max + np.log(prior))
        return special.logsumexp(tests, axis=(0, -1))

    return (1 + np.sum(statistic(resampled) >= statistic(observed))) / (1 + len(of_cells))


def pvalue(values, weights, resamples, rng, n_classes=4):
    """Return the p-value of a (cell, time) field by the full parametric bootstrap."""
    of_data = views(values, weights)
    observed = [view_evidence(view, n_classes) for view in of_data]
    classes = rng.choice(n_classes, resamples, p=observed[0].chances)
    fields = draw_fields(of_data[0], classes, n_classes, rng)
    resampled = [view_evidence(view, n_classes) for view in views(fields, weights)]
    return rank(observed, resampled, values.shape[1], len(values))
