"""The share of time for which one job keeps 200 worker threads busy, with a method that only sleeps.

The scheduler, the workers and the client are separate processes, and the job is a real one, from zarr to
zarr. Its tiles are small, so that a few cores can read and store them for so many threads. The scheduler and
the client see no pixels, and get as many tasks a second as from a real method.
"""

import argparse
import contextlib
import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import zarr
from distributed import Client, get_task_stream

import demosaic

TILE = 256
TILE_SECONDS = float(os.environ.get("TILE_SECONDS", 4))  # by default, as long as a usual task
_SHARES = itertools.cycle([0.7, 1.3, 0.9, 1.1, 0.8, 1.2, 1.0])


@demosaic.numpy_method(halo=2, seconds_per_megapixel=TILE_SECONDS * 1e6 / TILE**2)
def sleep(cfa: np.ndarray, pattern: str) -> np.ndarray:
    """Waits, as if it computed. The times vary, or all the threads would wake and want the cores together."""
    time.sleep(TILE_SECONDS * next(_SHARES))
    return np.zeros((*cfa.shape, 3), cfa.dtype)


def install_method(folder: Path) -> None:
    """For this process and those that it starts."""
    (package := folder / "sleep-1.dist-info").mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: sleep\nVersion: 1\n")
    (package / "entry_points.txt").write_text(f"[demosaic.methods]\nsleep = {Path(__file__).stem}:sleep\n")
    sys.path.append(str(folder))
    os.environ["PYTHONPATH"] = os.pathsep.join([str(folder), str(Path(__file__).resolve().parent)])


@contextlib.contextmanager
def separate_cluster(
    folder: Path, workers: int, threads: int
) -> Iterator[tuple[Client, list[psutil.Process]]]:
    """A client, and the processes of the scheduler and then of each worker."""
    dask, address = [sys.executable, "-m", "dask"], str(folder / "scheduler.json")
    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    flags += ["--scheduler-file", address]
    worker = [*dask, "worker", "--nthreads", str(threads), "--no-nanny", "--memory-limit", "0", *flags]
    # Sampling the stacks of so many threads would take much of the few cores.
    environment = {**os.environ, "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    with contextlib.ExitStack() as stack:
        started = []
        for command in ([*dask, "scheduler", "--port", "0", *flags], *[worker] * workers):
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment)
            )
            stack.callback(process.kill)  # a worker that loses its scheduler may ignore a request to end
            started.append(psutil.Process(process.pid))
        client = stack.enter_context(Client(scheduler_file=address))
        client.wait_for_workers(workers)
        yield client, started


def convert(folder: Path, client: Client, tiles: int) -> int:
    """Convert a blank mosaic of at least so many tiles, and say how many there were."""
    side, source = math.ceil(math.sqrt(tiles)) * TILE, Path(tempfile.mkdtemp(dir=folder)) / "mosaic.zarr"
    zarr.create_array(source, shape=(side, side), chunks=(TILE, TILE), dtype="uint8")
    output = source.with_name("rgb.zarr")
    metrics = demosaic.convert(
        source, output, client=client, pattern="RGGB", method="sleep", tile=TILE, pyramid=False
    )
    if error := metrics["error"].item():
        raise SystemExit(error)
    return metrics.sizes["tile"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=8, help="processes")
    parser.add_argument("--threads", type=int, default=25, help="of each")
    parser.add_argument("--seconds", type=float, default=80, help="of work for each thread")
    options = parser.parse_args()
    threads = options.workers * options.threads
    with tempfile.TemporaryDirectory() as scratch:
        install_method(folder := Path(scratch))
        with separate_cluster(folder, options.workers, options.threads) as (client, (scheduler, *workers)):
            convert(folder, client, threads)  # so that every process has imported its libraries
            watched = {"scheduler": [scheduler], "client": [psutil.Process()], "workers": workers}

            def cpu_seconds() -> np.ndarray:
                return np.array([sum(sum(one.cpu_times()[:2]) for one in each) for each in watched.values()])

            with get_task_stream(client) as stream:
                before, started = cpu_seconds(), time.perf_counter()
                tiles = convert(folder, client, round(threads * options.seconds / TILE_SECONDS))
                seconds = time.perf_counter() - started
            cores = (cpu_seconds() - before) / seconds
    print(f"{tiles} tiles of {TILE_SECONDS:g} s on {threads} threads in {seconds:.1f} s, from call to return")
    print("cores used:", ", ".join(f"{name} {used:.2f}" for name, used in zip(watched, cores, strict=True)))
    steps = (step for task in stream.data for step in task["startstops"] if step["action"] == "compute")
    in_tasks = sum(step["stop"] - step["start"] for step in steps)
    print(f"threads running a task: {in_tasks / (threads * seconds):.1%}")
    print(f"threads inside the method: {tiles * TILE_SECONDS / (threads * seconds):.1%}")


if __name__ == "__main__":
    main()
