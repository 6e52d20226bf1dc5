"""A job to each format, under seeded kills and storage errors, ends with the bits of a clean run."""

import errno
import multiprocessing
import os
import random
import signal
import sys

import numpy as np
import pytest
import xarray as xr

import demosaic
from demosaic.batch.convert.status import status
from demosaic.storage import retries
from demosaic.storage.location import Location
from tests.support.conversions import OPTIONS, TIMINGS, save_mosaic, take_for_large
from tests.support.images import planes_of
from tests.support.outside import SUFFIXES, is_published, read_levels, scrambled
from tests.support.services import PATIENCE

SEED = int(os.environ.get("DEMOSAIC_CHAOS_SEED", 0))
ROUNDS = 12
SHAPES = {"large.zarr": (70, 300), "small.tif": (14, 16), "stack.npy": (3, 20, 40), "tiny.npy": (4, 6)}
PASSING, LASTING = (errno.EIO, errno.ESTALE), (errno.ENOSPC, errno.EACCES)


def disturbed_job(seed, folder, options):
    """In its own process, where any use of a file may fail for a moment, and one write ends the job."""
    chance = random.Random(seed)
    left, ending = int(2 ** chance.uniform(3, 10)), chance.choice([None, None, *LASTING])

    def strike(event, arguments):
        nonlocal left
        is_write = event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir")
        if not (is_write or (event == "open" and str(arguments[0]).startswith(str(folder)))):
            return
        left -= is_write
        if left < 0 and ending is None:
            os.kill(os.getpid(), signal.SIGKILL)
        if number := ending if left < 0 and is_write else chance.choice(PASSING) * (chance.random() < 0.02):
            raise OSError(number, os.strerror(number))

    take_for_large(pytest.MonkeyPatch(), in_many_tasks=chance.random() < 0.5)
    retries.RETRY_DELAYS = (0, 0, 0, 0)
    sys.addaudithook(strike)
    try:
        demosaic.convert(folder / "in", folder / "out", **options)
    except (demosaic.JobStopped, demosaic.DemosaicError):
        os._exit(3)
    os._exit(0)


def images(folder):
    return sorted(path for path in folder.iterdir() if path.stem in ("large", "small", "stack", "tiny"))


def assert_same_bits(path, clean):
    for found, expected in zip(read_levels(path), read_levels(clean / path.name), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


@pytest.mark.parametrize("format", SUFFIXES)
def test_chaos_ends_with_the_bits_of_a_clean_run(tmp_path, as_if_large, format):
    options, out, clean = {**OPTIONS, "tile": 32, "format": format}, tmp_path / "out", tmp_path / "clean"
    for salt, (name, shape) in enumerate(SHAPES.items()):
        save_mosaic(tmp_path / "in" / name, scrambled(shape, 4096, salt=salt))
    expected = demosaic.convert(tmp_path / "in", clean, **options)

    processes = multiprocessing.get_context("forkserver")  # which spares each job its imports
    processes.set_forkserver_preload([__name__, "demosaic.batch.convert.job", "dask.array"])
    chance, endings = random.Random(f"{SEED} {format}"), []
    for _ in range(ROUNDS):
        overwrite = endings[-1:] == [0] or chance.random() < 0.2
        job = processes.Process(
            target=disturbed_job, args=(chance.random(), tmp_path, {**options, "overwrite": overwrite})
        )
        job.start()
        job.join(PATIENCE)
        endings.append(job.exitcode)
        assert job.exitcode in (0, 3, -signal.SIGKILL), endings
        for path in images(out) if out.exists() else ():
            if path.suffix != ".frames" and is_published(path):
                np.testing.assert_array_equal(planes_of(path), planes_of(clean / path.name))
        if (found := status(Location.of(out), verify=True)) and found["state"] == "complete":
            assert len(images(out)) == len(SHAPES) and not found["damage"]
    assert {3, -signal.SIGKILL} <= set(endings)

    metrics = demosaic.convert(tmp_path / "in", out, **options)
    assert status(Location.of(out), verify=True)["state"] == "complete"
    assert [path.name for path in images(out)] == [path.name for path in images(clean)]
    for path in images(out):
        assert_same_bits(path, clean)
    xr.testing.assert_equal(*(each.drop_vars([*TIMINGS, "output"]) for each in (metrics, expected)))
    litter = [
        path for path in out.rglob("*") if {".ledger", "staging"} & {*path.parts} or path.suffix == ".partial"
    ]
    assert not [path for path in litter if path.is_file()]
