import gc
import os

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

# Pytest's two processes, which inherit this, already fill two cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
plt.switch_backend("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def pytest_collection_finish():
    # Else the collector walks every imported module each time that a graph is built.
    gc.freeze()
    gc.set_threshold(20_000)
