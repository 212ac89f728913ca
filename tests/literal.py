"""The formulas, written out slowly and with no code shared with the package."""

import numpy as np
from scipy import stats


def difference_variance(x):
    return np.sum(np.diff(x, axis=0) ** 2, axis=0) / (2 * (len(x) - 1))


def bartlett_variance(x, lags):
    n, c = len(x), x - x.mean(axis=0)
    total = np.sum(c * c, axis=0) / n
    for lag in range(1, lags + 1):
        total += 2 * (1 - lag / (lags + 1)) * np.sum(c[lag:] * c[:-lag], axis=0) / n
    return total


def cusum(x, gamma, variance):
    n = len(x)
    rows = [
        (k / n * (1 - k / n)) ** -gamma * (x[:k] - x.mean(axis=0)).sum(axis=0) for k in range(1, n)
    ]
    return np.array(rows) / np.sqrt(n * variance)


def _mean_square(x, size, weights):
    n, d, inner = len(x), np.diff(x, axis=0), []
    for i in range(n - size + 1):
        v = difference_variance(np.delete(x, range(i, i + size), axis=0))
        v[v * 2 * (n - size - 1) <= 1e-8 * np.sum(d**2, axis=0)] = np.inf
        inner.append(np.sum(weights * d[i] * d[i + size - 2] / v))
    return np.mean(np.square(inner))


def dms(x, gamma=0.5, trim=None, weights=None, lags=None):
    n, p = x.shape
    trim = trim or max(1, n // 5)
    weights = np.ones(p) if weights is None else weights / weights.mean()
    variance = difference_variance(x) if lags is None else bartlett_variance(x, lags)
    c, half = np.abs(cusum(x, gamma, variance)), cusum(x, 0.5, variance)
    cells = (c[trim - 1 : n - trim] if gamma else c).max(axis=0)
    if gamma:
        level = np.log(p * np.log((n / trim - 1) ** 2))
        gumbel = np.sqrt(2 * level) * cells - 2 * level - np.log(level) / 2 + np.log(np.pi) / 2
    else:
        gumbel = 2 * cells**2 - np.log(2 * p)
    trace = _mean_square(x, 4, weights) / 4
    fourth = _mean_square(x, 3, weights) - 3 * trace
    leading = (2 * np.pi**2 - 18) / 3 * n**2 * trace
    v = leading + (15 - np.pi**2) / 3 * n * (fourth - p**2)
    z = (np.sum(weights * half**2) - (n + 2) * p) / np.sqrt(v if v > 0 else leading)
    splits = c.argmax(axis=0) + 1
    return {
        "max_statistic": cells.max(),
        "sum_statistic": np.sum(weights * half**2),
        "z_sum": z,
        "pvalue_max": stats.gumbel_r.sf(gumbel.max()),
        "pvalue_sum": stats.norm.sf(z),
        "max_profile": np.append(np.nan, c.max(axis=1)),
        "sum_profile": np.append(np.nan, np.sum(weights * half**2, axis=1)),
        "cell_statistic": cells,
        "cell_pvalue": stats.gumbel_r.sf(gumbel),
        "cell_change_index": splits,
        "cell_shift": [x[k:, j].mean() - x[:k, j].mean() for j, k in enumerate(splits)],
    }


def restricted_likelihood(y, design, covariance, change=None):
    """With dense matrices. The columns `change` count in the RSS, and not in the determinants."""
    inverse = np.linalg.inv(covariance)
    columns = design if change is None else np.column_stack([design, change])
    rest = y - columns @ np.linalg.solve(columns.T @ inverse @ columns, columns.T @ inverse @ y)
    determinants = (
        np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(design.T @ inverse @ design)[1]
    )
    dof = len(y) - design.shape[1]
    return -(dof - 1) / 2 * (np.log(rest @ inverse @ rest) + determinants / dof)


def multiplier_cusums(x, e, trim):
    """The unscaled γ = 0.5 CUSUM of one multiplier resample, at each split in the boundary."""
    n, rows = len(x), []
    for k in range(trim, n - trim + 1):
        left, right = e[:k] @ (x[:k] - x[:k].mean(axis=0)), e[k:] @ (x[k:] - x[k:].mean(axis=0))
        rows.append(np.sqrt(k * (n - k) / n) * (left / k - right / (n - k)))
    return np.array(rows)
