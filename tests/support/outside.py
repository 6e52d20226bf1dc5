"""Ways to drive and watch a job from outside, as a user could: through files, the command and plug-ins."""

import contextlib
import errno
import hashlib
import io
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from unittest import mock

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import demosaic

SUFFIXES = ("zarr", "tif", "png", "fits")


def scrambled(shape, top, dtype="uint16", salt=0):
    """Noise from 0 to below `top`. It is integer arithmetic, so no release of NumPy changes it."""
    state = np.arange(1, np.prod(shape) + 1, dtype=np.uint64) + np.uint64(salt << 32)
    for _ in range(3):
        state *= np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(29)
    return (state % np.uint64(top)).astype(dtype).reshape(shape)


def scene(height, width):
    """A 16-bit colour picture with a ramp, a disc, stripes and grain, by integer arithmetic alone."""
    y, x = np.mgrid[:height, :width]
    disc = (3 * y - height) ** 2 + (3 * x - width) ** 2 < min(height, width) ** 2 // 2
    stripes = np.where(2 * y > height, (x + 2 * y) // 5 % 2, (2 * x > width) * (x // 3 % 2))
    ramp = 12000 * x // width + 8000 * y // height
    colours = disc[..., None] * [24000, 6000, -5000] + stripes[..., None] * [9000, 14000, 17000]
    grain = scrambled((height, width, 1), 2500) + scrambled((height, width, 3), 900, salt=1)
    return (7000 + ramp[..., None] + colours + grain).astype("uint16")


def digest(pixels):
    """Of an array's type, shape and values, whatever its byte order."""
    data = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("<")).tobytes()
    return f"{pixels.dtype.name} {'x'.join(map(str, pixels.shape))} {hashlib.sha256(data).hexdigest()[:16]}"


def read_levels(path):
    """Each resolution of an output as (..., channel, y, x), read by another library."""
    if path.suffix == ".zarr":
        group = zarr.open_group(path, mode="r")
        return [group[level["path"]][:] for level in group.attrs["ome"]["multiscales"][0]["datasets"]]
    if path.suffix == ".tif":
        with tifffile.TiffFile(path) as file:
            return [
                np.moveaxis(level.asarray(), level.axes.index("S"), -3) for level in file.series[0].levels
            ]
    if path.suffix == ".frames":
        return [np.stack([read_levels(frame)[0] for frame in sorted(path.glob("*.png"))])]
    if path.suffix == ".png":
        return [imagecodecs.imread(path).transpose(2, 0, 1)]
    return [fits.getdata(path, memmap=False)]


def is_published(path):
    """Whether a reader would take `path` for a finished image."""
    return (path / "0/zarr.json" if path.suffix == ".zarr" else path).exists()


def stamps(path):
    """For each file at or under `path`, what changes if it is written again."""
    files = [each for each in (path, *path.rglob("*")) if each.is_file()]
    return {each: (each.stat().st_ino, each.stat().st_mtime_ns) for each in files}


@contextlib.contextmanager
def after_each_write(react):
    """Call `react(path)` whenever this process has given a file its final name."""
    replace = os.replace

    def watched(source, target, **options):
        replace(source, target, **options)
        react(Path(target))

    with mock.patch("os.replace", watched):
        yield


@contextlib.contextmanager
def stopped_by_full_disk(folder, room):
    """The disk fills once `room` files have been written under `folder`, which must stop the job."""
    replace, written = os.replace, []

    def limited(source, target, **options):
        if Path(target).is_relative_to(folder):
            if len(written) >= room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            written.append(target)
        replace(source, target, **options)

    with mock.patch("os.replace", limited), pytest.raises(demosaic.JobStopped):
        yield


@contextlib.contextmanager
def on_one_core():
    """A job of any size then runs in its own process, one task at a time. `workers=1` would start another."""
    if not hasattr(os, "sched_setaffinity"):
        pytest.skip("needs a system that can tie a process to one core")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def command(*arguments, cwd):
    """Run `demosaic` in a folder, with any plug-in that is installed there."""
    path = os.pathsep.join(filter(None, [str(cwd), os.environ.get("PYTHONPATH")]))
    return subprocess.run(
        [sys.executable, "-m", "demosaic", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )


def command_here(*arguments):
    """Run `demosaic` in this process, and return what it prints. It must succeed."""
    (script,) = metadata.entry_points(group="console_scripts", name="demosaic")
    with (
        mock.patch.object(sys, "argv", ["demosaic", *map(str, arguments)]),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        try:
            script.load()()
        except SystemExit as exit:
            assert not exit.code, f"demosaic {arguments} gave the status {exit.code}"
    return printed.getvalue()


def install_method(folder, name, source):
    """Make the function `name` in `source` a method, for commands that run in `folder`."""
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[demosaic.methods]\n{name} = {name}:{name}\n")
