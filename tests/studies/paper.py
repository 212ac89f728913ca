"""Wang and Feng's size table and power figure, with the time that each test takes."""

import time
from functools import partial

import numpy as np

from tests.report import header, row
from tests.studies.runner import arguments, percent, simulate
from xdms import baselines
from xdms.datasets import scenario

TESTS = ("Max(0)", "LZZL", "DMS(0)", "Max(0.5)", "YC", "Sum", "WZWY", "DMS(0.5)")
PRINTED = {
    ("I", 100): (4.3, 8.0, 6.5, 3.0, 3.7, 6.4, 6.5, 6.2),
    ("I", 200): (3.5, 6.3, 5.7, 3.3, 3.7, 5.6, 5.6, 5.7),
    ("I", 300): (4.0, 5.4, 5.7, 2.9, 4.1, 5.2, 5.2, 4.8),
    ("II", 100): (5.0, 6.0, 5.8, 3.7, 2.0, 4.8, 5.2, 5.8),
    ("II", 200): (4.7, 5.6, 6.5, 5.5, 1.5, 4.4, 4.8, 6.3),
    ("II", 300): (5.5, 5.4, 6.4, 5.2, 0.6, 4.1, 4.7, 5.8),
}
#: The signal Δ, and the numbers of cells that share it.
REGIMES = {1: (1, 2, 3, 4, 5), 2: (5, 10, 20, 30, 40, 50)}
PANELS = [(name, tau) for tau in (100, 50) for name in ("I", "II")]


def calls(data, rng):
    return {
        "DMS(0)": partial(data.dms.test, gamma=0),
        "DMS(0.5)": partial(data.dms.test, boundary=40),
        "WZWY": partial(baselines.wzwy, data, boundary=40),
        "YC": partial(baselines.yc, data, boundary=40, rng=rng),
        "LZZL": partial(baselines.lzzl, data, boundary=40, rng=rng),
    }


def draw(settings, bootstrap, _name, rng):
    """Each test's p-value, in the order of `TESTS`."""
    chosen = calls(scenario(**settings, rng=rng), rng)
    results = {k: call() for k, call in chosen.items() if bootstrap or k not in ("YC", "LZZL")}
    pvalues = {name: result.pvalue for name, result in results.items()}
    pvalues["Max(0)"] = results["DMS(0)"].pvalue_max
    pvalues["Max(0.5)"] = results["DMS(0.5)"].pvalue_max
    pvalues["Sum"] = results["DMS(0.5)"].pvalue_sum
    return [float(pvalues.get(name, np.nan)) for name in TESTS]


def rejections(settings, draws, bootstrap_draws, seed):
    """For each test, whether it rejected in each draw. The bootstrap tests see the first draws."""
    run = partial(simulate, name=str(settings), seed=seed)
    slow = run(partial(draw, settings, True), draws=bootstrap_draws).T
    fast = run(partial(draw, settings, False), draws=draws).T if draws > bootstrap_draws else slow
    return [(s if np.isnan(f[0]) else f) <= 0.05 for f, s in zip(fast, slow, strict=True)]


def size(args):
    header("scenario, p", *TESTS)
    for (name, p), printed in PRINTED.items():
        hits = rejections({"name": name, "p": p}, args.draws, args.draws, args.seed)
        errors = [100 * np.std(h) / np.sqrt(len(h)) for h in hits]
        cells = zip(hits, errors, printed, strict=True)
        row(f"{name}, {p}", *(f"{percent(h)} ± {e:.1f} ({paper})" for h, e, paper in cells))


def closer(args):
    """The tests that need no bootstrap, on three times the draws."""
    fast = [name not in ("YC", "LZZL") for name in TESTS]
    header("scenario, p", *np.array(TESTS)[fast])
    for name, p in PRINTED:
        settings = {"name": name, "p": p}
        pvalues = simulate(partial(draw, settings, False), str(settings), 3 * args.draws, args.seed)
        row(f"{name}, {p}", *map(percent, pvalues.T[fast] <= 0.05))


def power(args):
    curves = {}
    header("scenario, τ/n", "regime", *TESTS)
    for name, tau in PANELS:
        for signal, counts in REGIMES.items():
            points = []
            for changed in counts:
                settings = {"name": name, "signal": signal, "changed": changed, "tau": tau}
                hits = rejections(settings, args.power_draws, args.bootstrap_draws, args.seed)
                points.append([np.mean(h) for h in hits])
            curves[name, tau, signal] = np.array(points).T
            regime = f"Δ = {signal}, k = {counts[0]} to {counts[-1]}"
            row(f"{name}, {tau / 200}", regime, *map(percent, curves[name, tau, signal]))
    plot(curves, args.figure)


def plot(curves, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 4, figsize=(11, 6), sharey=True, layout="constrained")
    colours = ("#E69F00", "#009E73", "#56B4E9", "#D55E00", "#CC79A7", "0.5", "black", "#0072B2")
    for ax, ((name, tau, signal), lines) in zip(axes.flat, curves.items(), strict=True):
        for test, line, colour in zip(TESTS, lines, colours, strict=True):
            style = {"linewidth": 2.4} if "DMS" in test else {"linewidth": 1.1, "marker": "."}
            dashes = "--" if test in ("YC", "LZZL") else "-"
            ax.plot(REGIMES[signal], 100 * line, dashes, color=colour, label=test, **style)
        ax.set_title(f"Scenario {name}, τ/n = {tau / 200}, Δ = {signal}", fontsize="medium")
        ax.set(xlabel="cells that change, k", xticks=REGIMES[signal], ylim=(0, 102))
    for ax in axes[:, 0]:
        ax.set_ylabel("power (%)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=8)
    figure.savefig(path, dpi=110)


def time_calls(_name, rng):
    seconds = []
    for call in calls(scenario("I", rng=rng), rng).values():
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return seconds


def timing(args):
    header("", *calls(scenario("I"), None))
    seconds = np.median(simulate(time_calls, "timing", 40, args.seed), axis=0)
    row("ms for 200 × 200, one core", *(f"{1000 * value:.1f}" for value in seconds))


def main():
    parser = arguments(__doc__, 1000, ["size", "closer", "power", "timing"])
    parser.add_argument("--power-draws", type=int, default=500)
    parser.add_argument("--bootstrap-draws", type=int, default=100, help="for power")
    parser.add_argument("--figure", default="docs/power.png")
    args = parser.parse_args()
    for part in args.parts:
        {"size": size, "closer": closer, "power": power, "timing": timing}[part](args)


if __name__ == "__main__":
    main()
