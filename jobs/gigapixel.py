"""Builds a 32768 × 32768 12-bit mosaic from photographs plus noise, lazily, and runs the job on it.

The mosaic takes 1.5 GB of disk, and the image 6 GB.
"""

import argparse
import functools
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import skimage.data
import zarr
from measure import demosaic_command, measure
from zarr.codecs import BloscCodec

import demosaic

PATTERN, WHITE, CHUNK = "RGGB", 4095, 2048
_PATCH, _NOISE = 256, 12.0


@functools.cache
def _patches() -> list[np.ndarray]:
    photographs = (
        skimage.data.astronaut(),
        skimage.data.coffee(),
        skimage.data.chelsea(),
        skimage.data.immunohistochemistry(),
    )
    return [
        demosaic.mosaic(rgb[top : top + _PATCH, left : left + _PATCH], PATTERN) * np.float32(WHITE / 255)
        for rgb in photographs
        for top in range(0, len(rgb) - _PATCH, 64)
        for left in range(0, rgb.shape[1] - _PATCH, 64)
    ]


def patchwork(shape: tuple[int, int], seed: Any = 0) -> np.ndarray:
    """A 12-bit mosaic of patches of photographs, with noise."""
    random = np.random.default_rng(seed)
    choices = random.integers(len(_patches()), size=[-(-n // _PATCH) for n in shape])
    clean = np.block([[_patches()[k] for k in row] for row in choices])[: shape[0], : shape[1]]
    return (
        (clean + _NOISE * random.standard_normal(shape, np.float32)).round().clip(0, WHITE).astype(np.uint16)
    )


def lazy_mosaic(side: int) -> da.Array:
    def block(block_info: Any = None) -> np.ndarray:
        return patchwork(block_info[None]["chunk-shape"], seed=block_info[None]["chunk-location"])

    chunks = da.core.normalize_chunks(CHUNK, (side, side))
    return da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0), np.uint16))


def create_store(
    path: Path,
    shape: tuple[int, ...],
    chunks: tuple[int, ...] = (CHUNK, CHUNK),
    dtype: Any = "uint16",
    **options: Any,
) -> Any:
    """With the codec that the job writes."""
    codec = BloscCodec(cname="lz4", shuffle="bitshuffle")
    return zarr.create_array(path, shape=shape, chunks=chunks, compressors=codec, dtype=dtype, **options)


def build(path: Path, side: int) -> None:
    """Unless it is there already. The pattern is written last, so that half a mosaic is not taken for one."""
    if path.exists():
        stored = zarr.open_array(path, mode="r")
        if stored.shape != (side, side) or "cfa_pattern" not in stored.attrs:
            raise SystemExit(f"{path} is unfinished or of another size. Delete it, or choose another folder.")
        return
    store = create_store(path, (side, side))
    da.store(lazy_mosaic(side), store, lock=False)
    store.attrs.update(cfa_pattern=PATTERN, white_level=WHITE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `demosaic convert`.")
    parser.add_argument("--folder", type=Path, default=Path("output/gigapixel"))
    parser.add_argument("--side", type=int, default=32768)
    parser.add_argument("--method", default="fde")
    options, flags = parser.parse_known_args()
    source, image = options.folder / "mosaic.zarr", options.folder / "rgb.zarr"
    build(source, options.side)
    usage = measure(
        demosaic_command("convert", source, "-o", image, "--method", options.method, "--overwrite", *flags)
    )
    megapixels = options.side**2 / 1e6
    print(f"{image}: {megapixels:,.0f} megapixels in {usage}; {megapixels / usage.seconds:.0f} MP/s")


if __name__ == "__main__":
    main()
