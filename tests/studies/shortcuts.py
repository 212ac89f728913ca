"""The bootstrap's five shortcuts, beside a full parametric bootstrap of whole fields.

python -m tests.studies.shortcuts

Each shortcut is put into the full bootstrap alone, on the same fields and the same resamples. The
full bootstrap has no B, so the fifth is measured apart: by how often B changes the package's
p-value in noise. Only then would resamples with B rank differently.
"""

import numpy as np

from tests import literal_bootstrap as literal
from tests.helpers import table
from tests.model import inside
from tests.report import header, row
from tests.studies.runner import arguments, percent, simulate
from xdms.datasets import field, rainfall

N_STEPS, RESAMPLES = 40, 99
AFTER = (np.arange(N_STEPS) >= 17)[:, None]
METHODS = (
    "package",
    "full",
    "1. three for a max",
    "2. pooled sum",
    "3. independent views",
    "4. not cleaned",
)


def noise(rng, side):
    return field(N_STEPS, side, 1, 0.3, rng=rng).values.reshape(N_STEPS, -1)


#: Each returns (time, cell) values.
RECORDS = {
    "one series, noise": lambda rng: noise(rng, 1),
    "one series, a step of 2σ": lambda rng: noise(rng, 1) + 2 * AFTER,
    "9 cells, noise": lambda rng: noise(rng, 3),
    "9 cells, rain": lambda rng: rainfall(N_STEPS, 3, rng=rng).values.reshape(N_STEPS, -1),
    "9 cells, a step of 1.2σ in all": lambda rng: noise(rng, 3) + 1.2 * AFTER,
    "9 cells, a step of 2.5σ in one": lambda rng: noise(rng, 3) + 2.5 * AFTER * np.eye(9)[0],
}


def from_a_pool(fits, classes, nu, shares, n_in_max, rng):
    """Return the evidence of resamples whose series each come from any field of the same class."""
    null, gain = fits
    fields = np.array([rng.choice(np.flatnonzero(classes == c), shares.size) for c in classes])
    series = rng.integers(null.shape[-1], size=fields.shape)
    in_max = (np.arange(shares.size) < n_in_max) / n_in_max
    nus = np.full(classes.size, nu)
    return literal.joined(null[:, fields, series], gain[:, fields, series], nus, shares, in_max)


def shuffled(evidence, rng):
    return evidence._replace(max=rng.permutation(evidence.max))


def uncleaned(y):
    return literal.centred(y) / literal.scale(y), np.ones(y.shape[:-1])


def literal_pvalues(values, rng):
    """Return the p-value of the full bootstrap, and that with each of the first four shortcuts."""
    weights = np.full(len(values), 1 / len(values))
    of_data = literal.views(values, weights)
    observed = [literal.view_evidence(view) for view in of_data]
    classes = rng.choice(4, RESAMPLES, p=observed[0].chances)
    fields = literal.draw_fields(of_data[0], classes, 4, rng)

    full, pooled = [], []
    for view, data, seen in zip(literal.views(fields, weights), of_data, observed, strict=True):
        fits = literal.series_evidence(view.series, view.trust, 4)
        nu = 1 / np.sum(literal.shares(view) ** 2, axis=-1)
        full.append(literal.joined(*fits, nu, view.weights, view.in_max))
        n_in_max = min(round(seen.nu), 3)
        pooled.append(from_a_pool(fits, classes, seen.nu, literal.shares(data), n_in_max, rng))
    pairs = list(zip(full, pooled, strict=True))
    variants = [
        full,
        [whole._replace(max=pool.max) for whole, pool in pairs],
        [whole._replace(sum=pool.sum) for whole, pool in pairs],
        [full[0], *(shuffled(evidence, rng) for evidence in full[1:])],
        [literal.view_evidence(view) for view in literal.views(fields, weights, uncleaned)],
    ]
    return [literal.rank(observed, variant, N_STEPS, len(values)) for variant in variants]


def draw(name, rng):
    """Return the p-value by each of the `METHODS`, and then the package's without B."""
    values = RECORDS[name](rng).astype(float)
    options = {"calibration": "auto", "n_resamples": RESAMPLES, "rng": int(rng.integers(2**30))}
    of_package = table(values).dms.test(**options).pvalue
    with inside.without_several_steps():
        without_b = table(values).dms.test(**options).pvalue
    return [float(of_package), *literal_pvalues(values.T, rng), float(without_b)]


def main():
    args = arguments(__doc__, 200, ["table"]).parse_args()
    names = [name for name in RECORDS if args.only in name]
    pvalues = {name: simulate(draw, name, args.draws, args.seed).T for name in names}

    header("p ≤ 0.05 (%)", *METHODS, "5. B changes p (%)")
    for name, (*by_method, without_b) in pvalues.items():
        row(name, *(percent(p <= 0.05) for p in by_method), percent(by_method[0] != without_b))

    others = [method for method in METHODS if method != "full"]
    header("p less the full bootstrap's: mean ± its error", *others)
    for name, (of_package, full, *with_shortcut, _) in pvalues.items():
        differences = np.array([of_package, *with_shortcut]) - full
        row(name, *(f"{d.mean():+.3f} ± {d.std() / np.sqrt(d.size):.3f}" for d in differences))

    header("package and full", "correlation", "typical difference", "by sampling alone")
    for name, (of_package, full, *_) in pvalues.items():
        middle = (of_package + full) / 2
        squares = (of_package - full) ** 2, 2 * middle * (1 - middle) / RESAMPLES
        typical = (f"{np.sqrt(square.mean()):.3f}" for square in squares)
        row(name, f"{np.corrcoef(of_package, full)[0, 1]:.2f}", *typical)


if __name__ == "__main__":
    main()
