"""Labels for a scatter plot's points that do not collide. matplotlib has no such placement."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox


def label_points(axes: Axes, drawn: Line2D, points: dict[str, tuple[float, float]]) -> None:
    """Put each label at the nearest place where it covers no point, line or label, or leave it out."""
    figure: Any = axes.figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the points would move under the labels
    centres, radius = axes.transData.transform(drawn.get_xydata()), 3.5 * figure.dpi / 72
    taken = [Bbox([centre - radius, centre + radius]) for centre in centres]
    for line in set(axes.lines) - {drawn}:  # the front, whose steps are level or upright
        corners = axes.transData.transform(line.get_path().vertices)
        taken += [Bbox(np.sort(ends, axis=0)).padded(1) for ends in itertools.pairwise(corners)]
    sides = [(1, 1), (1, -1), (-1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)]
    for text, point in points.items():
        for distance, (right, up) in itertools.product((4, 14, 26), sides):
            align = {"ha": ("center", "left", "right")[right], "va": ("center", "bottom", "top")[up]}
            offset = (distance * right, distance * up)
            label = axes.annotate(text, point, offset, textcoords="offset points", size=8)
            label.set(**align)
            extent = label.get_window_extent()
            if not extent.count_overlaps(taken) and all(axes.bbox.contains(*one) for one in extent.corners()):
                taken.append(extent)
                if distance > 4:
                    pointer = {"arrowstyle": "-", "color": drawn.get_color(), "lw": 0.5, "shrinkA": 0}
                    axes.annotate("", point, offset, textcoords="offset points", arrowprops=pointer)
                break
            label.remove()
