"""Passes over one field that run at once, for a search whose next step depends on the last."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .._kernels import series, windows
from .._options import Options
from .._types import Array, Clock, Evidence, Maps, Noise, Scores, Sums
from . import resampling
from .bands import Bands, fits
from .layout import Layout
from .regroup import regroup
from .resampling import Refs
from .tasks import Graph


class Probe:
    """Each method makes a fixed number of passes, however many windows it is asked about."""

    def __init__(self, layout: Layout, clock: Clock, options: Options) -> None:
        self._layout = layout.loaded() if layout.lazy and fits(layout) else layout
        regrouped = None if fits(layout) else regroup(layout)
        self._regrouped = regrouped.persist() if regrouped else None
        self.record: series.Record = self._run(
            lambda bands: resampling.find_record(bands, clock, options)
        )

    def _run(self, build: Callable[..., Refs], *known: Any) -> Any:
        graph = Graph()
        bands = Bands(graph, self._layout, self._regrouped)
        refs = build(bands, *([graph.constant(value)] for value in known))
        return graph.compute(refs)[0][0]

    def _reduce(self, name: str, function: Callable[..., Any], **constants: Any) -> Any:
        return self._run(
            lambda bands, record: bands.reduce(name, function, record, **constants), self.record
        )

    def survey(self, splits: tuple[int, ...] = ()) -> Evidence:
        return self._reduce("survey", series.survey, splits=splits)

    def fit_noise(self, evidence: Evidence, splits: tuple[int, ...]) -> Noise:
        """The null model, allowing for steps at `splits` or else at the likeliest place."""
        model = Noise(splits=splits) if splits else resampling.suspect_step(evidence)
        return self._run(resampling.fit_noise, self.record, evidence, model)

    def score(self, noise: Noise, spans: Array, maps: bool) -> Scores:
        if not self.record.options.resampled:
            return self._reduce("cusums", windows.cusums, windows=spans, maps=maps)
        return self._run(partial(resampling.score, windows=spans, maps=maps), self.record, noise)

    def project(self, bounds: tuple[int, ...], n_cells: int) -> Sums:
        return self._reduce("project", windows.project, bounds=bounds, n_cells=n_cells)

    def describe_segments(self, splits: tuple[int, ...]) -> Maps:
        return self._reduce("means", windows.describe_segments, splits=splits)
