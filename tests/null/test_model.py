"""The bootstrap's statistic and null model, against least squares, SciPy and simulation."""

import numpy as np
import pytest
from scipy import signal

from tests import literal
from xdms._null import colouring, memory
from xdms._null.modes import outline, sketch
from xdms._null.noise import pool_memory, with_memory
from xdms._null.scores import ask, design, score_cells
from xdms._series.record import Context, make_record
from xdms._series.regression import polynomials
from xdms._shared.options import Options
from xdms._shared.types import Block, Clock
from xdms.datasets import add_gaps, add_step, field

N = 40
TIME = np.cumsum(np.random.default_rng(0).uniform(1, 2, N))
DRIVER = np.random.default_rng(1).standard_normal((N, 1))


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("kind", ["mean", "slope", "coefficient"])
def test_scores_against_least_squares_with_gaps(kind, trend):
    rng = np.random.default_rng(0)
    observed = rng.random((N, 3)) > [0, 0.1, 0.3]
    values = signal.lfilter([1], [1, -0.5], rng.standard_normal((N, 3)), axis=0) * observed
    options = Options(calibration="bootstrap", kind=kind, trend=trend)
    context = Context(DRIVER if kind == "coefficient" else None)
    record = make_record(np.ones(N, bool), Clock(TIME), context, options)
    question = ask(record, np.array([0, N, 1]), curve=3)
    scores = score_cells(values[:, None], question, design(question, observed), np.full(3, 9.0))

    fixed = [np.ones(N), *[TIME] * (trend or kind == "slope"), *record.covariates.T]
    for cell, seen in enumerate(observed.T):
        series, columns = values[seen, cell], np.column_stack(fixed)[seen]
        for split in np.flatnonzero(seen)[4:-4]:
            onset = {"mean": 1, "slope": TIME - TIME[split], "coefficient": fixed[-1]}[kind]
            expected = literal.score(series, columns, (onset * (np.arange(N) >= split))[seen])
            np.testing.assert_allclose(scores.abrupt[split, 0, cell], expected, atol=1e-8)
        curve = np.vander(TIME / TIME.max(), 4)[seen]
        np.testing.assert_allclose(scores.gradual[0, cell], literal.score(series, columns, curve))


@pytest.mark.parametrize("n", [30, 120, 1000])
@pytest.mark.parametrize("d", [0.1, 0.3, 0.5])
def test_the_ladder_is_fractional_memory(n, d):
    ladder = memory.ladder(n)
    means = np.cumsum(ladder.poles ** np.arange(n - 1)[:, None], axis=0)
    response = 1 + np.append(0, means @ ladder.at(np.array(d)))
    np.testing.assert_allclose(response, literal.fractional_response(d, n), rtol=0.12)


def noise(innovations, weights, poles, phi, echo):
    x = signal.lfilter([1, echo], [1], innovations, axis=0)
    means = [signal.lfilter([0, 1], [1, -pole], x, axis=0) for pole in poles]
    return signal.lfilter([1], [1, -phi], x + np.tensordot(weights, means, 1), axis=0)


def test_the_filter_against_scipy_with_gaps():
    rng = np.random.default_rng(0)
    shuffled, observed = rng.standard_normal((N, 2, 2)), rng.random((N, 2)) > [0, 0.3]
    weights, poles = memory.ladder(N).at(np.array(0.3)), memory.ladder(N).poles
    filters = np.broadcast_to(np.array([*weights, 0.4, 2.0])[:, None, None], (5, 1, 2))
    found = colouring.colour(shuffled.copy(), filters, observed, poles, 0.2, np.zeros(N // 2))
    for cell, seen in enumerate(observed.T):
        inputs = np.append(shuffled[1::2, 0, cell][seen[1::2]], shuffled[seen, 1, cell])
        expected = 2 * noise(inputs, weights, poles, 0.4, 0.2)[-seen.sum() :]
        np.testing.assert_allclose(found[seen, 0, cell], expected)


@pytest.mark.parametrize("rung", [-0.3, 0.0, 0.2, 0.4])
def test_the_likelihood_finds_the_memory_without_the_slowest_shapes(rung):
    n, ladder = 150, memory.ladder(150)
    innovations = np.random.default_rng(0).standard_normal((4 * n, 1500))
    values = noise(innovations, ladder.at(np.array(rung)), ladder.poles, 0.3, 0)[-n:]
    columns = polynomials(np.arange(n), 3)
    basis = np.linalg.qr(np.column_stack([np.ones(n), columns]))[0]
    fits = memory.Fitter(n, columns)(
        values - basis @ (basis.T @ values), np.ones_like(values, bool)
    )
    # The two ends of the ladder differ mostly in the shapes that were taken out.
    best = np.where(memory.RUNGS * rung >= 0, fits.log.sum(axis=1), -np.inf).argmax()
    assert memory.RUNGS[best] == rung
    assert abs(fits.phi[best].mean() - 0.3) < 0.03
    assert abs(fits.scale[best].mean() - 1) < 0.03


def null_model(data):
    (n, *_), values = data.shape, data.values.reshape(len(data), -1)
    options = Options(calibration="bootstrap", gaps="keep")
    record = make_record(np.ones(n, bool), Clock(np.arange(n, dtype=float)), Context(), options)
    block = Block(values, np.ones(values.shape[1]), np.arange(values.shape[1]))
    model = outline(sketch(block, record), record)
    return with_memory(model, pool_memory(block, record, model), record)


def test_the_fitted_spread_is_the_true_one():
    data, growth = field(120, 20, 1, 0.3, rng=0), np.linspace(1, 3, 120)
    for own in (data, add_gaps(data, 0.2, rng=0)):
        found = null_model(own * growth[:, None, None]).spread
        np.testing.assert_allclose(found, growth / np.sqrt(np.mean(growth**2)), rtol=0.1)


def test_neither_a_step_nor_a_growing_network_is_a_changing_spread():
    data = field(120, 20, 1, 0.3, rng=0)
    assert not null_model(add_step(data, 10, at=30)).spread.size
    assert not null_model(data.where(data.time >= 3 * data.x)).spread.size


def test_only_many_cells_can_show_a_random_walk():
    def walks(side, phi):
        return sum(null_model(field(120, side, 1, phi, rng=i)).usual_phi > 0.98 for i in range(7))

    assert walks(20, 0.98) >= 4
    assert walks(20, 0.85) == walks(1, 0.98) == 0
