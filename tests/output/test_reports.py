"""What goes into a paper: the series, the summary, the table, the methods and the coasts."""

import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xdms
from tests.helpers import AS_IF_LARGE, AUTO, assert_same, grid, stepped
from xdms import baselines
from xdms._cli import main
from xdms._output.figures import coasts
from xdms.datasets import field

#: The first two rows rise by 4 K in 1990, and the last falls by 5 K.
DATA = grid()
DATA[30:, :2], DATA[30:, 5] = DATA[30:, :2] + 4, DATA[30:, 5] - 5
DATA += 280
QUIET = grid()[:30]
SAVED = sorted(Path(__file__).parents[1].glob("saved/*.nc"))


@pytest.fixture(scope="module", params=["test", "segment", "regions"])
def result(request):
    return getattr(DATA.dms, request.param)(**AUTO)


@pytest.mark.parametrize("options", [{}, AUTO, AUTO | {"calibration": "permutation"}])
@pytest.mark.parametrize("method", ["test", "segment"])
def test_rising_and_falling_cells_are_drawn_apart_in_the_datas_units(method, options):
    weights = np.cos(np.deg2rad(DATA.lat))
    result = getattr(DATA.dms, method)(weights=weights, **options)
    changed, axes = (result.cell_qvalue <= 0.05).squeeze(), result.dms.plot().axes
    shift = DATA[30:].mean("time") - DATA[:30].mean("time")
    for ax, cells in zip(axes, (shift > 0, shift < 0), strict=False):
        mean = DATA.where(changed & cells).weighted(weights).mean(["lat", "lon"])
        np.testing.assert_allclose(ax.lines[0].get_ydata(), mean)
        fit = ax.lines[1].get_ydata()
        np.testing.assert_allclose(fit[[0, -1]], [mean[:30].mean(), mean[30:].mean()])
        assert ax.get_ylabel() == "tas (K)"
        assert bool(ax.patches) == ("change_time_lower" in result)
    np.testing.assert_allclose(result.overall_mean, DATA.weighted(weights).mean(["lat", "lon"]))


def test_the_papers_test_leaves_out_the_series_of_large_input():
    with dask.config.set({"xdms.series-bytes": 0}):
        result = DATA.chunk(time=10).dms.test().compute()
    assert "overall_mean" not in result
    assert result.dms.plot().axes[0].get_ylabel().startswith("Evidence")


def test_the_first_two_lines_answer():
    series = DATA[:, 5, 0]
    result = series.dms.test(**AUTO)
    first, second, *rest = result.dms.summary().splitlines()
    assert first.startswith(f"tas fell by {float(series[:30].mean() - series[30:].mean()):.2f} K (")
    assert second.startswith("The fall is more than natural variability explains (p ≤ 0.01).")
    assert "The step starts at 1990" in second
    assert "cell" not in "".join(rest)


def test_the_card_holds_the_summary_as_text():
    class Reader(HTMLParser):
        tags, text = frozenset(), ""

        def handle_starttag(self, tag, _attrs):
            self.tags |= {tag}

        def handle_data(self, data):
            self.text += data

    odd = DATA.rename("<b>a</b>").assign_attrs(units="<i>$ & $")
    summary, reader = odd.dms.test().dms.summary(), Reader()
    reader.feed(summary._repr_html_())
    assert "<b>a</b>" in summary
    assert reader.tags == {"div", "span"}
    assert reader.text == summary.replace("\n", "")


def test_no_finding_says_what_could_have_been_found():
    result = QUIET.dms.test(**AUTO)
    size = float(result.detectable_shift)
    assert f"a step of {size:#.2g} standard deviations in all cells" in result.dms.summary()
    longer = field(240, 6, rng=0).dms.test(**AUTO).detectable_shift
    assert 2 < size / longer < 5  # about √8
    with dask.config.set(AS_IF_LARGE):
        other = (7 * QUIET[:, ::-1]).transpose().chunk(lon=2).dms.test(**AUTO)
    assert_same(other, result, ["detectable_shift"])
    permuted = QUIET.dms.test(calibration="permutation", rng=0)
    assert "the record could show, use calibration='auto'" in permuted.dms.summary()


@pytest.mark.simulation
def test_the_detectable_shift_is_found_4_times_in_5():
    hits = 0
    for seed in range(60):
        data = field(100, 6, 1, 0.3, rng=seed)
        result = data.dms.test(**AUTO)
        size = result.detectable_shift * result.cell_std
        hits += stepped(data, size, 40).dms.test(**AUTO).pvalue <= 0.05
    assert 40 <= hits <= 56  # of 48, with a standard error of 3


def test_a_single_series_counts_as_one_cell_in_the_table():
    table = DATA[:, 5, 0].dms.test(**AUTO).dms.to_dataframe()
    assert table[["n_rising", "n_falling"]].to_csv(index=False).split()[1] == "0,1"


def test_the_table_holds_the_results_numbers(result):
    table = result.dms.to_dataframe()
    assert table.pvalue.tolist() == result.pvalue.values.ravel().tolist()
    assert set(table.change_time.dt.year) == {1990}
    assert set(zip(table.change_shape, table.variable, table.units, strict=True)) == {
        ("step", "tas", "K")
    }
    if "region" in table:
        assert sorted(table.n_cells) == [6, 12]
        assert table["shift"].tolist() == result["shift"].values.tolist()
    else:
        assert (table.n_rising[0], table.n_falling[0]) == (12, 6)
        shift = DATA[30:, 5].mean("time") - DATA[:30, 5].mean("time")
        assert table.falling_shift[0] == pytest.approx(float(shift.median()))


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_reopened_result_reports_the_same(result, suffix, tmp_path):
    path = tmp_path / f"result.{suffix}"
    result.to_zarr(path) if suffix == "zarr" else result.to_netcdf(path)
    with xr.open_dataset(path, chunks={}) as reopened:
        assert reopened.dms.methods() == result.dms.methods()
        assert reopened.dms.to_dataframe().to_csv() == result.dms.to_dataframe().to_csv()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_results_of_earlier_releases(path):
    result = xr.load_dataset(path)
    pvalues = result.pvalue.values.ravel()
    assert result.dms.to_dataframe().pvalue.tolist() == pvalues[np.isfinite(pvalues)].tolist()
    assert f"xdms {result.attrs['xdms_version']}." in result.dms.methods()
    assert "Patterson" not in result.dms.methods()


@pytest.mark.parametrize(("method", "rows"), [("test", 3), ("segment", 1), ("regions", 2)])
def test_rows_of_a_batch(method, rows):
    quiet = DATA.copy(data=field(48, 6, rng=0))
    batch = xr.concat([quiet, DATA * np.nan, DATA], "run").assign_coords(run=["a", "b", "c"])
    result = getattr(batch.to_dataset().assign(pr=batch * 0 + quiet).dms, method)(
        "time", ["lat", "lon"], **AUTO
    )
    table = result.dms.to_dataframe()
    assert len(table) == rows
    assert set(table.run[table.pvalue <= 0.05]) == {"c"}
    assert "3 entries along run" in result.dms.methods()
    empty = getattr(QUIET.dms, method)(**AUTO).dms.to_dataframe()
    assert len(empty) == (method == "test")


@pytest.mark.parametrize(
    ("call", "said", "unsaid"),
    [
        (lambda: DATA.dms.test(gamma=0, combine="min"), ["γ = 0,", "minimum rule"], ["seed"]),
        (lambda: DATA.dms.test(variance="bartlett"), ["max test", "Bartlett"], ["Fisher"]),
        (
            lambda: DATA.dms.test(calibration="permutation", n_resamples=19, rng=7, trend=True),
            ["19 permutations (seed 7)", "Freedman, D.", "linear"],
            ["Patterson"],
        ),
        (
            lambda: grid(120, freq="MS").dms.segment(alpha=0.1, **AUTO),
            ["99 bootstrap resamples (seed 0)", "calendar month", "10%", "its neighbours"],
            ["Maris", "Freedman", "Kovács"],
        ),
        (lambda: DATA.dms.regions(**AUTO), ["Maris, E."], ["Kovács", "Benjamini"]),
        (lambda: baselines.wzwy(DATA), ["Wang, Y."], ["Feng"]),
    ],
)
def test_the_methods_are_those_that_were_used(call, said, unsaid):
    result = call()
    text = result.dms.methods()
    assert [words for words in [*said, f"xdms {xdms.__version__}"] if words not in text] == []
    assert [words for words in unsaid if words in text] == []
    assert result.dms.to_dataframe().pvalue.tolist() == result.pvalue.values.ravel().tolist()


def test_the_command_line_reports_now_and_later(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = ["=1+1", "+a", "-b", "@c", "\t=d", "plain"]
    sites = DATA[:, 5].drop_vars("lat").rename(lon="site").assign_coords(site=names)
    sites.expand_dims(x=1).assign_attrs(units="=K").to_netcdf("a.nc")
    assert (
        main(["test", "a.nc", "--feature-dim", "x", "-o", "r.nc", "--csv", "now.csv", "--methods"])
        == 0
    )
    printed = capsys.readouterr().out
    assert xr.load_dataset("r.nc").dms.methods() in printed
    rows = list(csv.DictReader(Path("now.csv").read_text().splitlines()))
    assert [row["site"][0] for row in rows] == [*"'''''p"]
    assert rows[0]["units"] == "'=K"
    assert float(rows[0]["shift"]) < -3

    assert main(["report", "r.nc", "--csv", "later.csv", "--methods"]) == 0
    assert capsys.readouterr().out == printed
    assert Path("later.csv").read_text() == Path("now.csv").read_text()
    assert main(["report", "r.nc", "--json", "--methods"]) == 0
    assert json.loads(capsys.readouterr().out)["methods"] == xr.load_dataset("r.nc").dms.methods()

    Path("mine.csv").write_text("a,b\n")
    for line in ("report r.nc --csv mine.csv", "report r.nc --csv r.nc", "report a.nc"):
        assert main(line.split()) == 1
    assert Path("mine.csv").read_text() == "a,b\n"


def drawn(ax):
    return np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines)])


@pytest.mark.parametrize("turns", [0, 1])
def test_coasts_pass_through_a_known_cape(turns):
    lon = np.linspace(-20, 10, 6) + 360 * turns
    result = DATA.assign_coords(lon=lon, lat=np.linspace(30, 55, 6)).dms.test()
    x, y = drawn(result.dms.plot.shift()).T
    assert np.nanmin(np.hypot((x + 8.99 + 180) % 360 - 180, y - 37.02)) < 0.3  # St Vincent
    assert not drawn(result.dms.plot.shift(coastlines=False)).size


def test_coasts_on_cartopy_axes_need_no_download():
    import cartopy.crs as ccrs

    _, ax = plt.subplots(subplot_kw={"projection": ccrs.Orthographic()})
    DATA.dms.test().dms.plot.shift(ax=ax).figure.canvas.draw()
    assert drawn(ax).size


def test_no_coasts_without_positions_or_the_package(monkeypatch):
    assert not drawn(field(20, 4, rng=0).dms.test().dms.plot.shift()).size

    def absent(name):
        raise ModuleNotFoundError(name)

    monkeypatch.setattr(coasts, "_read", coasts._read.__wrapped__)
    monkeypatch.setattr(coasts.resources, "files", absent)
    assert not drawn(DATA.dms.test().dms.plot.shift()).size
