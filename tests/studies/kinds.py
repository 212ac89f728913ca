"""False alarms and power for changes in variance, slope and regression, at the 5% level."""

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


def draw(name, rng):
    noise, z, kind = field(120, 12, 1, 0.3, rng=rng), driver(120, rng), name.partition(":")[0]
    options = {"covariates": z} if kind == "coefficient" else {}
    return found(bootstrap(ROWS[name](noise, z, rng), rng, kind=kind, **options))


def main():
    args = arguments(__doc__, 100, ["table"]).parse_args()
    header("kind", "field", "found")
    for name in (name for name in ROWS if args.only in name):
        row(*name.split(": "), percent(simulate(draw, name, args.draws, args.seed)))


if __name__ == "__main__":
    main()
