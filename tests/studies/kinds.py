"""False alarms and power for the kinds of change other than the mean, at the 5% level."""

from functools import partial

import numpy as np
import xarray as xr

from tests.report import header, row
from tests.studies.real import bootstrap, driver, found
from tests.studies.runner import arguments, percent, simulate
from xdms.datasets import field

STEP = xr.DataArray(np.arange(120), dims="time")
LATE = STEP >= 60

#: What each row makes of the noise x and a driver z.
ROWS = {
    "variance: no change": lambda x, z, rng: x,
    "variance: the mean steps by 3σ": lambda x, z, rng: x + 3 * LATE,
    "variance: 16σ of curved warming": lambda x, z, rng: x + 16 * (STEP / 120) ** 3,
    "variance: t₃ noise": lambda x, z, rng: x / np.sqrt(rng.chisquare(3, 120))[:, None, None],
    "variance: the spread grows by 30%": lambda x, z, rng: x * (1 + 0.3 * LATE),
    "slope: a steady trend": lambda x, z, rng: x + 0.02 * STEP,
    "slope: the mean steps by 2σ": lambda x, z, rng: x + 2 * LATE,
    "slope: it grows by 0.03σ a step": lambda x, z, rng: x + 0.03 * (STEP - 60) * LATE,
    "coefficient: a steady link": lambda x, z, rng: x + 0.5 * z,
    "coefficient: a step and warming": lambda x, z, rng: x + z + 2 * LATE + (STEP / 60) ** 2,
    "coefficient: it grows by 0.4": lambda x, z, rng: x + (0.5 + 0.4 * LATE) * z,
}


def linked(rng, after=0.0, ar=0.5):
    """Each half of the field has a driver, and from step 80 the two have the correlation
    `after`.
    """
    first, second = (driver(150, rng, ar).values for _ in range(2))
    link = after * (np.arange(150) >= 80)
    drivers = np.array([first, link * first + np.sqrt(1 - link**2) * second]) / first.std()
    return field(150, 12, 0, 0, rng=rng) + np.repeat(drivers.T, 6, axis=1)[:, None]


def seasonal(rng, growth=0.0, earlier=0.0):
    """40 years of months with a cycle of 4σ, which changes after 20."""
    noise, months = field(480, 8, 1, 0.5, rng=rng), xr.DataArray(np.arange(480), dims="time")
    late = months >= 240
    cycle = 4 * (1 + growth * late) * np.cos(2 * np.pi * (months / 12 + earlier * late / 365.25))
    return (noise + cycle).assign_coords(time=xr.date_range("1980", periods=480, freq="MS"))


def _share(n):
    return xr.DataArray(np.arange(n) / n, dims="time")


FIELDS = {
    "covariance: no change": linked,
    "covariance: the mean steps by 2σ": lambda rng: linked(rng) + 2 * 2**0.5 * (_share(150) > 0.4),
    "covariance: all spreads double": lambda rng: linked(rng) * (1 + (_share(150) > 0.4)),
    "covariance: two drivers' correlation goes from 0 to 0.9": lambda rng: linked(rng, 0.9),
    "covariance: the same, with φ = 0.8": lambda rng: linked(rng, 0.9, 0.8),
    "season: 3σ of warming": lambda rng: seasonal(rng) + 3 * _share(480) ** 2,
    "season: the mean steps by 5σ": lambda rng: seasonal(rng) + 5 * (_share(480) > 0.41),
    "season: the cycle grows by a fifth": lambda rng: seasonal(rng, growth=0.2),
    "season: it comes 12 days earlier": lambda rng: seasonal(rng, earlier=12),
}


def draw(name, rng):
    if name in FIELDS:
        return found(bootstrap(FIELDS[name](rng), rng, kind=name.partition(":")[0]))
    noise, z, kind = field(120, 12, 1, 0.3, rng=rng), driver(120, rng), name.partition(":")[0]
    options = {"covariates": z} if kind == "coefficient" else {}
    return found(bootstrap(ROWS[name](noise, z, rng), rng, kind=kind, **options))


def with_driver(number, _name, rng):
    """Whether a steady link to one fixed driver is taken for a changed one."""
    z = driver(120, np.random.default_rng(number))
    data = field(120, 12, 1, 0.3, rng=rng) + 0.5 * z
    return found(bootstrap(data, rng, kind="coefficient", covariates=z))


def main():
    args = arguments(__doc__, 100, ["table", "drivers"]).parse_args()
    header("kind", "field", "found")
    for name in (name for name in ROWS | FIELDS if args.only in name and "table" in args.parts):
        row(*name.split(": "), percent(simulate(draw, name, args.draws, args.seed)))
    for number in range(6 if "drivers" in args.parts else 0):
        name = f"a steady link to driver {number}"
        hits = simulate(partial(with_driver, number), name, args.draws, args.seed)
        row("coefficient", name, percent(hits))


if __name__ == "__main__":
    main()
