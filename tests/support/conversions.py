"""One conversion, run as a command, and what it must produce however it is disturbed."""

import contextlib
import json
import os
import sys
from pathlib import Path

import numpy as np
import psutil
import tifffile
import xarray as xr
import zarr

import demosaic
from tests.support.services import PATIENCE, alive, running, wait_for

COMMAND = [sys.executable, "-c", "from demosaic.cli import main; main()"]
# Enough pixels for several tasks, and a tile that makes the pyramid take a second stage.
SHAPE, SETTINGS = (3001, 3998), {"method": "malvar", "tile": 500}
MID_TILE = r"rgb.zarr/0/c/0/3/5$"
TIMINGS = ["seconds", "throughput", "tile_seconds", "tile_throughput"]
OPTIONS = {"pattern": "RGGB", "method": "malvar", "white_level": 4095, "tile": 16}  # for tiny mosaics


def save_mosaic(path, pixels):
    """As .zarr, .tif or .npy, each of which is read by the window."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".zarr":
        zarr.create_array(path, data=pixels, chunks=(16, 16))
    elif path.suffix == ".tif":
        tifffile.imwrite(path, pixels, tile=(16, 16))
    else:
        np.save(path, pixels)
    return path


def developed(mosaic):
    """What a job with OPTIONS must make of it."""
    return demosaic.demosaic(mosaic, "RGGB", "malvar", white_level=4095, channel_axis=-3)


def take_for_large(monkeypatch, in_many_tasks=False):
    """Make images of a few thousand pixels take the paths of large ones: read by windows, and staged."""
    for module in ("read.survey", "batch.convert.conversion"):
        monkeypatch.setattr(f"demosaic.{module}.SMALL_PIXELS", 1000)
    if in_many_tasks:
        monkeypatch.setattr("demosaic.batch.convert.sizing._USUAL_TASK_SECONDS", 1e-5)


class Faults:
    """Controls faults/sitecustomize.py in the processes that are given `environment`."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.environment = {"FAULTS": str(folder), "PYTHONPATH": str(Path(__file__).with_name("faults"))}

    def arm(self, path, errno=None, times=1):
        """Fail the writes whose path matches with `errno`; without one, stall them until `clear`."""
        self.clear()
        for strike in self.strikes():
            strike.unlink()
        (self.folder / "next").write_text(json.dumps({"path": path, "errno": errno, "times": times}))
        (self.folder / "next").rename(self.folder / "rule.json")

    def clear(self):
        (self.folder / "rule.json").unlink(missing_ok=True)

    def strikes(self):
        return sorted(self.folder.glob("strike*"))


class Conversion(contextlib.ExitStack):
    def __init__(self, source, folder):
        super().__init__()
        self.source, self.folder, self.output = source, folder, folder / "rgb.zarr"
        self.faults = Faults(folder / "faults")

    def start(self, *flags, **environment):
        settings = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
        command = [*COMMAND, "convert", self.source, "-o", self.output, *settings, *flags]
        log = self.folder / f"job{len(list(self.folder.glob('job*.log')))}.log"
        return self.enter_context(running(command, log, **self.faults.environment, **environment))

    def run(self, *flags, status=0, **environment):
        return finish(self.start(*flags, **environment), status)

    def stalled_process(self, job):
        wait_for(lambda: self.faults.strikes() or not alive(job))
        assert alive(job), job.log.read_text()
        return psutil.Process(int(os.readlink(self.faults.strikes()[0])))

    def recorded_chunks(self):
        """Each finished tile's chunk of full resolution, with what would change were it written again."""
        tiles = [json.loads(entry.read_text())[0] for entry in self.output.glob("0/.ledger/0.*/*.json")]
        chunks = [self.output / f"0/c/0/{row}/{column}" for _, _, row, column in tiles]
        return {chunk: identity(chunk) for chunk in chunks}

    def assert_equals(self, other):
        assert files_in(self.output) == files_in(other.output)
        assert_same_image(zarr.open_group(self.output, mode="r"), other)
        assert_same_metrics(xr.open_zarr(self.folder / "rgb.metrics.zarr", consolidated=False), other)


def finish(job, status=0):
    """Wait for the command, and return what it printed."""
    found, printed = job.wait(PATIENCE), job.log.read_text()
    assert found == status, printed
    assert "Traceback" not in printed and "\x1b" not in printed, printed
    return printed


def identity(file):
    return file.stat().st_ino, file.stat().st_mtime_ns


def files_in(folder):
    return sorted(file.relative_to(folder) for file in folder.rglob("*") if file.is_file())


def assert_same_image(found, undisturbed):
    expected = zarr.open_group(undisturbed.output, mode="r")
    assert found.attrs["demosaic"]["complete"]
    assert (
        found.attrs["ome"]["multiscales"][0]["datasets"]
        == expected.attrs["ome"]["multiscales"][0]["datasets"]
    )
    for level, pixels in expected.arrays():
        assert np.array_equal(found[level][:], pixels[:]), level


def assert_same_metrics(found, undisturbed):
    expected = xr.open_zarr(undisturbed.folder / "rgb.metrics.zarr", consolidated=False)
    xr.testing.assert_equal(*(each.drop_vars([*TIMINGS, "source", "output"]) for each in (found, expected)))
