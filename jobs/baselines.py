"""What bench_jobs.py sets the job against, each run as a process of its own.

baselines.py floor SOURCE OUT        two plain processes read each chunk and write three channels of it
baselines.py recipe SOURCE OUT PEER  map_overlap around `opencv` or `colour_demosaicing`, then to_zarr
baselines.py loop FOLDER OUT METHOD  two plain processes read, demosaic and write each file
"""

import multiprocessing
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

_PROCESSES = 2


def _in_parallel(work: Callable[..., None], *arguments: Any) -> None:
    processes = [multiprocessing.Process(target=work, args=(k, *arguments)) for k in range(_PROCESSES)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    sys.exit(any(process.exitcode for process in processes))


def _create(source: Any, out: str) -> Any:
    import zarr

    shape, chunks = (3, *source.shape), (3, *source.chunks)
    return zarr.create_array(
        out, shape=shape, chunks=chunks, dtype=source.dtype, compressors=source.compressors
    )


def floor(source: str, out: str) -> None:
    import zarr

    _create(zarr.open_array(source), out)
    _in_parallel(_copy_chunks, source, out)


def _copy_chunks(share: int, source: str, out: str) -> None:
    import zarr

    mosaic, image = zarr.open_array(source), zarr.open_array(out)
    for row, column in list(np.ndindex(mosaic.cdata_shape))[share::_PROCESSES]:
        image.blocks[0, row, column] = np.stack([mosaic.blocks[row, column]] * 3)


def recipe(source: str, out: str, peer: str) -> None:
    import dask
    import dask.array as da
    import peers
    import zarr
    from distributed import Client, LocalCluster

    mosaic, function, halo = zarr.open_array(source), getattr(peers, peer), 2 if peer == "opencv" else 12
    blocks = da.from_zarr(mosaic)[np.newaxis]
    padded = [
        tuple(n + halo * ((k > 0) + (k < len(sizes) - 1)) for k, n in enumerate(sizes))
        for sizes in blocks.chunks[1:]
    ]
    rgb = blocks.map_overlap(
        lambda block: function(block[0]).transpose(2, 0, 1),
        depth=(0, halo, halo),
        boundary="none",
        chunks=((3,), *padded),
        meta=np.empty((0, 0, 0), mosaic.dtype),
    )
    cluster = LocalCluster(n_workers=_PROCESSES, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster), dask.config.set({"array.chunk-size": "32MiB"}):  # or to_zarr rechunks
        rgb.to_zarr(_create(mosaic, out))


def loop(folder: str, out: str, method: str) -> None:
    _in_parallel(_convert_files, folder, out, method)


def _convert_files(share: int, folder: str, out: str, method: str) -> None:
    # The job's own reader and writer, which are private, so that only the job's overhead differs.
    import demosaic
    from demosaic.core.info import ImageInfo
    from demosaic.read.readers import open_source
    from demosaic.storage.location import Location
    from demosaic.write.grid import Tile
    from demosaic.write.options import WritingOptions
    from demosaic.write.outputs import Outputs

    outputs, tile = Outputs(Location.of(out), "zarr", is_folder=True), Tile(0, 0, 0, 0)
    options = WritingOptions.parse({"pyramid": False})
    for path in sorted(Path(folder).iterdir())[share::_PROCESSES]:
        cfa = open_source(Location.of(path)).read_frame()
        rgb = demosaic.demosaic(cfa, "RGGB", method, white_level=4095, channel_axis=0, threads=1)
        info = ImageInfo(shape=(cfa.shape[0], cfa.shape[1]), dtype=rgb.dtype, channels=("R", "G", "B"))
        sink = outputs.sink(path.stem, info.told("the benchmark", white_level=4095), options)
        sink.store(tile, sink.encode(tile, rgb))
        for finish in sink.finishing({}):
            finish()


if __name__ == "__main__":
    baselines: dict[str, Callable[..., None]] = {"floor": floor, "recipe": recipe, "loop": loop}
    baselines[sys.argv[1]](*sys.argv[2:])
