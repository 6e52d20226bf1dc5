"""The plain scripts that whole jobs are set against. Each runs as two processes. Only the floor syncs.

baselines.py raws FOLDER OUT         rawpy develops each raw to 16-bit sRGB, and tifffile deflates it
baselines.py frames FOLDER OUT       OpenCV reads each frame, interpolates it bilinearly, and writes a PNG
baselines.py deflate SOURCE OUT      for each chunk that is read, libdeflate packs a tile as TIFF has it
baselines.py floor SOURCE OUT        for each chunk that is read, Blosc packs a tile as the job's zarr has it
baselines.py recipe SOURCE OUT PEER  map_overlap around `opencv` or `colour_demosaicing`, then to_zarr

`deflate` and `floor` demosaic nothing. They pack the tile in SOURCE.npy over and over, since the
speed of packing depends on what is packed.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # the two processes have the two cores between them

import multiprocessing
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

_PROCESSES = 2
_PART = 512  # the side of the pieces that the job compresses


def raws(folder: Path, out: Path, share: slice) -> None:
    import rawpy
    import tifffile

    for path in sorted(folder.iterdir())[share]:
        with rawpy.imread(str(path)) as raw:
            rgb = raw.postprocess(use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92), output_bps=16)
        options = {"compression": "zlib", "compressionargs": {"level": 1}, "predictor": True, "maxworkers": 1}
        tifffile.imwrite(out / f"{path.stem}.tif", rgb, **options)  # type: ignore[arg-type]


def frames(folder: Path, out: Path, share: slice) -> None:
    import cv2
    import peers

    for path in sorted(folder.iterdir())[share]:
        cfa = cv2.imread(str(path), cv2.IMREAD_UNCHANGED)
        assert cfa is not None
        cv2.imwrite(str(out / f"{path.stem}.png"), peers.opencv(cfa))


def deflate(source: Path, out: Path, share: slice) -> None:
    import imagecodecs

    steps = [np.diff(part, prepend=np.uint16(0)).transpose(1, 2, 0).copy() for part in _parts(source)]
    with open(out / str(share.start), "wb") as file:
        for _ in _read_chunks(source, share):
            file.writelines(imagecodecs.deflate_encode(part, level=1) for part in steps)


def floor(source: Path, out: Path, share: slice) -> None:
    import imagecodecs

    parts = _parts(source)
    options: dict[str, Any] = {"compressor": "lz4", "shuffle": "bitshuffle", "typesize": 2, "numthreads": 1}

    def store(name: str, pieces: list[Any]) -> None:
        with open(out / name, "wb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    # Like the job, it waits for the disk on a second thread and reuses the cache's pages, which is quickest.
    with ThreadPoolExecutor(1) as thread:
        storing: Future[Any] = thread.submit(int)
        for name in _read_chunks(source, share):
            pieces = [imagecodecs.blosc_encode(part, 5, **options) for part in parts]
            storing.result()
            storing = thread.submit(store, name, pieces)
        storing.result()


def _parts(source: Path) -> list[Any]:
    tile = np.load(f"{source}.npy")
    starts = range(0, tile.shape[1], _PART)
    return [tile[:, top : top + _PART, left : left + _PART].copy() for top in starts for left in starts]


def _read_chunks(source: Path, share: slice) -> Iterator[str]:
    import imagecodecs

    for path in sorted(source.glob("c/*/*"))[share]:
        imagecodecs.blosc_decode(path.read_bytes(), numthreads=1)
        yield f"{path.parent.name}.{path.name}"


def recipe(source: Path, out: Path, peer: str) -> None:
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
    image = zarr.create_array(
        out, shape=rgb.shape, chunks=(3, *mosaic.chunks), dtype=mosaic.dtype, compressors=mosaic.compressors
    )
    cluster = LocalCluster(n_workers=_PROCESSES, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster), dask.config.set({"array.chunk-size": "32MiB"}):  # or to_zarr rechunks
        rgb.to_zarr(image)


def _in_parallel(work: Callable[[Path, Path, slice], None], source: Path, out: Path) -> None:
    out.mkdir(parents=True)
    shares = [slice(first, None, _PROCESSES) for first in range(_PROCESSES)]
    processes = [multiprocessing.Process(target=work, args=(source, out, share)) for share in shares]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    if any(process.exitcode for process in processes):
        sys.exit(1)


if __name__ == "__main__":
    kind, source, out = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])
    if kind == "recipe":
        recipe(source, out, sys.argv[4])
    else:
        _in_parallel({each.__name__: each for each in (raws, frames, deflate, floor)}[kind], source, out)
