import os

import matplotlib
from hypothesis import settings

# Pytest's two processes, which inherit this, already fill two cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")
