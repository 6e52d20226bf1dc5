"""A mosaic's pattern and its sites' black levels, after the user has cut, flipped or thinned the array."""

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from demosaic.api.carried import COLUMN, ROW
from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor, levels_by_site

if TYPE_CHECKING:
    import xarray as xr

ATTRIBUTE = "numbered_sites"  # as they were when the pixels were numbered, to tell a user's own correction


def sites_text(info: ImageInfo) -> str | None:
    sensor = info.sensor
    return json.dumps([sensor.pattern, sensor.black_level]) if sensor.pattern and not info.channels else None


def with_sites_moved(sensor: Sensor, array: "xr.DataArray") -> Sensor:
    """It has no pattern if the pixels that are left make none."""
    if ATTRIBUTE not in array.attrs or ROW not in array.coords or COLUMN not in array.coords:
        return sensor
    spelling, black = json.loads(array.attrs[ATTRIBUTE])
    old, dims, plane = CFA(spelling), array[ROW].dims + array[COLUMN].dims, array.dims[-2:]
    if dims not in (plane, plane[::-1]):
        return sensor
    rows, columns = _sites(array[ROW].values, old.period[0]), _sites(array[COLUMN].values, old.period[1])
    if rows is None or columns is None:
        return replace(sensor, pattern=None) if sensor.pattern == old else sensor

    def taken(by_site: object) -> np.ndarray:
        block = np.reshape(np.asarray(by_site), old.period)[rows][:, columns]
        return block if dims == plane else block.T

    filters = taken(old.filters)
    if sensor.pattern == old and (filters.shape != old.period or tuple(filters.flat) != tuple(old.filters)):
        sensor = replace(sensor, pattern=CFA.of(filters) if set(filters.flat) == set(old.filters) else None)
    if sensor.pattern and black and sensor.black_level == tuple(black) and len(black) == filters.size:
        sensor = replace(sensor, black_level=levels_by_site(taken(black), sensor.pattern.period))
    return sensor


def _sites(numbers: np.ndarray, period: int) -> np.ndarray | None:
    """The old site of each new one along an axis, if they repeat. Padding has no numbers."""
    places = np.flatnonzero(np.isfinite(numbers))
    known = numbers[places]
    for step in (1, -1, *range(2, period - 1), 0) if len(places) else ():
        starts = (known - step * places) % period
        if (starts == int(starts[0])).all():
            return (int(starts[0]) + step * np.arange(period)) % period
    return None
