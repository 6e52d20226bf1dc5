"""The white balance that makes a fixed sample of a mosaic grey on average."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from demosaic.core.filters import colours_and_angles
from demosaic.core.sensor import Gains, Sensor
from demosaic.read import levels, sampling
from demosaic.read.source import Source


def grey_world_sums(source: Source) -> np.ndarray:
    """Each channel above black, summed over the sample. The sums of several images can be added.

    Cells on a plateau are left out, if that is saturation by the gains that all cells give.
    """
    sums = _channel_sums(sampling.sample(source), source.sensor)
    assert source.sensor.pattern
    rough = replace(source.sensor, white_balance=grey_world_gains(sums, source.sensor.pattern.channels))
    if saturation := levels.saturation_of(rough):
        return _channel_sums(sampling.sample(source), replace(rough, saturation=saturation))
    return sums


def _channel_sums(windows: Iterable[np.ndarray], sensor: Sensor) -> np.ndarray:
    """Over the cells that are not clipped."""
    pattern = sensor.pattern
    assert pattern
    sums = np.zeros(len(pattern.filters))
    for window in windows:
        height, width = np.subtract(window.shape, np.mod(window.shape, pattern.period))
        sites = [window[:height, :width][rows, columns] for rows, columns, _ in pattern.sites()]
        usable = np.logical_and.reduce(
            [np.isfinite(site) & (site < sampling.NEAR_WHITE * sensor.ceiling) for site in sites]
        )
        sums += [site.sum(where=usable, dtype=np.float64) for site in sites]
        sums -= np.count_nonzero(usable) * np.array(sensor.black_level or 0.0)
    # The angles behind one colour share its gain, or balancing would cancel the scene's polarisation.
    known = colours_and_angles(pattern.channels)
    colours = np.array([letter for letter, _ in known] if known else pattern.channels)
    of_sites = colours[[channel for _, _, channel in pattern.sites()]]
    return np.array([sums[of_sites == colour].mean() for colour in colours])


def grey_world_gains(sums: np.ndarray, channels: tuple[str, ...]) -> Gains | None:
    """The gains that make those sums grey, with green's or else the least at 1. None if one has no light."""
    unit = sums[channels.index("G")] if "G" in channels else sums.max()
    return tuple((unit / sums).tolist()) if sums.min() > 0 else None
