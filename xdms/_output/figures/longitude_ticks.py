"""Space a map's longitude labels. This needs matplotlib, so import it only when drawing."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

#: The width that a label such as "120°W" takes with its gap, in font sizes. A judgement.
_LABEL_WIDTH = 4.2
#: The most gaps between labels, however wide the map is. A judgement.
_MOST_GAPS = 5


class LongitudeTicks(MaxNLocator):
    """As many round longitudes as fit side by side, at the width that the map is drawn with."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        points = 72 * axis.axes.bbox.width / axis.axes.figure.dpi
        label_width = _LABEL_WIDTH * axis.majorTicks[0].label1.get_fontsize()
        self.set_params(nbins=int(np.clip(points / label_width, 2, _MOST_GAPS)))
        return super().__call__()
