"""What happens when dask is not as this package knows it."""

import os
import subprocess
import sys

import dask
import dask.array as da
import pytest
from distributed import span

from tests.execute.test_graph import most_results_held
from tests.helpers import AS_IF_LARGE, assert_same, grid, table
from xdms._execute import internals

DATA = grid()
PLAIN = {"engine": "numpy"}


class Stranger:
    """Stands for a class of dask's that its graphs no longer use."""


@pytest.mark.parametrize("options", [{}, {"calibration": "permutation", "n_resamples": 19}])
@pytest.mark.parametrize(
    ("name", "changed"), [("GraphNode", Stranger), ("run_tasks", lambda nodes, wanted: None)]
)
def test_changed_internals_warn_and_give_the_same_result(name, changed, options, monkeypatch):
    monkeypatch.setattr(internals, name, changed)
    with dask.config.set(AS_IF_LARGE), pytest.warns(RuntimeWarning, match="held in memory"):
        result = (DATA.chunk(time=5) + 1).dms.test(**PLAIN, **options, rng=0)
    assert_same(result, (DATA + 1).dms.test(**PLAIN, **options, rng=0))


def noise(steps):
    return table(da.random.default_rng(0).random((steps, 10), chunks=(1, -1)))


@pytest.mark.parametrize(
    "context",
    [
        lambda: span("load"),
        lambda: dask.annotate(priority=lambda key: key[1], retries=2),
        lambda: dask.annotate(resources={"disk": 1}),
    ],
    ids=["span", "priority", "resources"],
)
def test_annotated_input_is_not_held(context):
    with context():
        annotated = noise(200)
    with dask.config.set({"xdms.threads": 2}):
        held = [most_results_held(data.dms.test(**PLAIN)) for data in (annotated, noise(200))]
    assert held[0] == held[1]


def test_restrictions_pass_to_the_tasks_that_read():
    with dask.annotate(workers=["reader"], retries=3, priority=1):
        data = noise(20)
    layers = data.dms.test(**PLAIN).pvalue.data.dask.layers.values()
    readers = [layer for layer in layers if any("dms-moments" in key[0] for key in layer)]
    assert [layer.annotations for layer in readers] == [{"workers": ["reader"], "retries": 3}]


def test_query_planning():
    code = """if True:
        import dask.array as da, pytest
        from tests.helpers import assert_same, grid
        data = grid()
        planned = data.copy(data=da.from_array(data.values, (5, 6, 3)) + 1)
        with pytest.warns(RuntimeWarning, match="query planning"):
            result = planned.dms.test(engine="numpy")
        assert_same(result, (data + 1).dms.test(engine="numpy"))
        assert planned.dms.segment(engine="numpy").change_index == [30]
    """
    environment = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
