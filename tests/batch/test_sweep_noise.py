"""The noise that a sweep adds, as a method sees it."""

import numpy as np
import pytest
from scipy import signal

from tests.support.outside import command, install_method

SIDE = 512
SPY = """
import uuid

import numpy as np

import demosaic


@demosaic.numpy_method(halo=2)
def spy(cfa, pattern):
    np.save(f"seen-{uuid.uuid4().hex}.npy", cfa)
    return np.dstack([cfa] * 3)
"""


@pytest.mark.parametrize(("noise", "sigma"), [("gaussian:8", 8), ("poisson:2", 8)])
def test_noise_repeats_neither_within_an_image_nor_between_images(tmp_path, noise, sigma):
    install_method(tmp_path, "spy", SPY)
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", np.full((SIDE, SIDE, 3), 128, "uint8"))
    flags = f"-o out.zarr --method spy --noise {noise}"
    result = command("sweep", "a.npy", "b.npy", *flags.split(), cwd=tmp_path)
    assert result.returncode == 0, result.stderr

    seen = [np.load(path) for path in tmp_path.glob("seen-*.npy")]
    # The centre, without the mirrored margin; in units of the deviation that was asked for.
    first, second = (
        (each[(len(each) - SIDE) // 2 :, (len(each) - SIDE) // 2 :][:SIDE, :SIDE] - 128) / sigma
        for each in seen
        if len(each) >= SIDE
    )
    assert first.std() == pytest.approx(1, abs=0.01)
    within, between = (signal.correlate(first, other, method="fft") / SIDE**2 for other in (first, second))
    within[SIDE - 1, SIDE - 1] = 0  # no shift
    # Chance gives a deviation of 1 / SIDE at most. One block of 128×128 that came twice would give 32 / SIDE.
    assert np.abs(within).max() < 7 / SIDE
    assert np.abs(between).max() < 7 / SIDE
