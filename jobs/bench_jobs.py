"""Whole jobs on two workers, each in turn with its peer. Run it on a quiet Linux machine with two cores.

At full size it needs 25 GB of disk and about an hour.
"""

import argparse
import compileall
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from gigapixel import CHUNK, PATTERN, WHITE, build, create_store, patchwork
from measure import Usage, demosaic_command, measure

import demosaic

BASELINES = str(Path(__file__).with_name("baselines.py"))
FULL_SIDE = 32768


@dataclass
class Bench:
    folder: Path
    side: int
    repeats: int

    @property
    def out(self) -> Path:
        return self.folder / "out"

    def mosaic(self, side: int | None = None) -> Path:
        path = self.folder / f"mosaic-{side or self.side}.zarr"
        build(path, side or self.side)
        if not os.path.exists(tile := f"{path}.npy"):  # for the baselines that only pack
            cfa = np.asarray(zarr.open_array(path).blocks[0, 0])
            np.save(tile, demosaic.demosaic(cfa, PATTERN, "fde", white_level=WHITE, channel_axis=0))
        return path

    def job(
        self, source: Path, *flags: object, workers: int = 2, method: str = "fde", name: str = "rgb.zarr"
    ) -> list[str]:
        return demosaic_command(
            "convert", source, "-o", self.out / name, "--method", method, "--workers", workers, *flags
        )

    def baseline(self, kind: str, source: Path, *arguments: str) -> list[str]:
        return [sys.executable, BASELINES, kind, str(source), str(self.out / "baseline"), *arguments]

    def collection(self, name: str, count: int, write: Callable[[Path, int], None]) -> Path:
        """A folder of `count` files, or of fewer with a smaller side. `name` has their suffix."""
        folder = self.folder / f"{Path(name).stem}-{self.side}"
        folder.mkdir(exist_ok=True)
        for index in range(max(2, count * self.side // FULL_SIDE)):
            if not (path := folder / f"{index:04d}{Path(name).suffix}").exists():
                write(path, index)
        return folder

    def clear(self) -> None:
        shutil.rmtree(self.out, ignore_errors=True)
        os.sync()

    def seconds(self, **commands: list[str]) -> list[np.ndarray]:
        """Each command's time in each round. They take turns."""
        runs: dict[str, list[Usage]] = {name: [] for name in commands}
        stored = dict.fromkeys(commands, 0)
        for _ in range(self.repeats):
            for name, command in commands.items():
                self.clear()
                runs[name].append(measure(command))
                stored[name] = sum(path.stat().st_size for path in self.out.rglob("*") if path.is_file())
        for name, usages in runs.items():
            seconds, peaks = np.transpose(usages)
            sizes = f"largest process {peaks.max():.0f} MiB, output {stored[name] / 1e6:,.0f} MB"
            print(f"  {name}: {spread(seconds)} s, {sizes}", flush=True)
        return [np.transpose(usages)[0] for usages in runs.values()]


def spread(values: float | np.ndarray) -> str:
    """The median, and the range if there is one."""
    extremes = f" ({np.min(values):.2f} to {np.max(values):.2f})" if np.size(values) > 1 else ""
    return f"{np.median(values):.2f}{extremes}"


def ratio(what: str, values: float | np.ndarray) -> None:
    print(f"{what}: {spread(values)}", flush=True)


def _against(bench: Bench, peer: str, script: list[str], job: list[str]) -> None:
    """The script writes no pyramid, and the job does unless it is told not to."""
    theirs, flat, usual = bench.seconds(script=script, job=[*job, "--no-pyramid"], with_pyramid=job)
    ratio(f"speed against {peer}", theirs / flat)
    ratio("the same with the pyramid", theirs / usual)


def _write_dng(path: Path, seed: int) -> None:
    """Twelve megapixels, with a black level, a green cast and a matrix."""
    neutral, black = (50, 100, 65), 256
    cast = np.tile(np.array([neutral[:2], neutral[1:]]) / 100, (1500, 2000))
    cfa = (black + patchwork(cast.shape, seed) * cast * (1 - black / WHITE)).astype(np.uint16)
    matrix = (90, -30, -8, -45, 125, 22, -8, 17, 62)
    tags: list[Any] = [
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, black),
        (50717, "H", 1, WHITE),
        (50721, "2i", 9, [number for value in matrix for number in (value, 100)]),
        (50728, "2I", 3, [number for value in neutral for number in (value, 100)]),
        (50778, "H", 1, 21),
    ]
    tifffile.imwrite(path, cfa, photometric=32803, extratags=tags)


def raws(bench: Bench) -> None:
    """Twelve DNGs to 16-bit sRGB TIFF, with the default method."""
    folder = bench.collection("raws.dng", 12, _write_dng)
    job = bench.job(folder, "--format", "tiff", "--srgb", method="balanced", name="rgb")
    _against(bench, "rawpy", bench.baseline("raws", folder), job)


def frames(bench: Bench) -> None:
    """600 8-bit frames of 1280×1024 to PNG, with `fast`."""

    def write(path: Path, seed: int) -> None:
        tifffile.imwrite(path, (patchwork((1024, 1280), seed) >> 4).astype(np.uint8))

    folder = bench.collection("frames.tif", 600, write)
    job = bench.job(folder, "--format", "png", "--pattern", PATTERN, method="fast", name="rgb")
    theirs, ours = bench.seconds(script=bench.baseline("frames", folder), job=job)
    ratio("speed against OpenCV", theirs / ours)


def one_tiff(bench: Bench) -> None:
    """151 megapixels of zarr to one TIFF."""
    source = bench.mosaic(-(-bench.side * 3 // 8 // CHUNK) * CHUNK)
    _against(bench, "only deflating it", bench.baseline("deflate", source), bench.job(source, name="rgb.tif"))


def gigapixel(bench: Bench) -> None:
    source = bench.mosaic()
    floor, plain, pyramid = bench.seconds(
        floor=bench.baseline("floor", source),
        job=bench.job(source, "--no-pyramid"),
        with_pyramid=bench.job(source),
    )
    ratio("time against the floor", plain / floor)
    ratio("the same with the pyramid", pyramid / floor)


def scaling(bench: Bench) -> None:
    source = bench.mosaic()
    plain, alone, unsharded = bench.seconds(
        job=bench.job(source, "--no-pyramid"),
        one_worker=bench.job(source, "--no-pyramid", workers=1),
        no_shards=bench.job(source, "--no-pyramid", "--chunk", CHUNK),
    )
    ratio("speed of two workers against one", alone / plain)
    ratio("time with shards against without", plain / unsharded)


def recipes(bench: Bench) -> None:
    """On a quarter of the gigapixel, since one of the peers is slow."""
    source = bench.mosaic(bench.side // 2)
    opencv, menon, ours = bench.seconds(
        opencv_recipe=bench.baseline("recipe", source, "opencv"),
        menon_recipe=bench.baseline("recipe", source, "colour_demosaicing"),
        job=bench.job(source, "--no-pyramid"),
    )
    ratio("speed against map_overlap around OpenCV's bilinear", opencv / ours)
    ratio("speed against map_overlap around colour-demosaicing's Menon", menon / ours)


def repeated(bench: Bench, times: int) -> Path:
    """The mosaic repeated downwards, by links that take no room."""
    source, path = bench.mosaic(), bench.folder / f"repeated-{times}.zarr"
    if not path.exists():
        create_store(path, (times * bench.side, bench.side), attributes=dict(zarr.open_array(source).attrs))
        rows = bench.side // CHUNK
        for row in range(times * rows):
            shutil.copytree(source / "c" / str(row % rows), path / "c" / str(row), copy_function=os.link)
    return path


@contextlib.contextmanager
def discarding(folder: Path) -> Iterator[None]:
    """Hollow out chunks soon after they are written. They keep their sizes, which the job checks."""
    done, seen = threading.Event(), set[Path]()

    def discard() -> None:
        while not done.wait(2):
            for path in set(folder.glob("*/0/c/0/*/*")) - seen:
                if path.name.isdigit():
                    with contextlib.suppress(OSError):
                        hollow = folder / "hollow"
                        with open(hollow, "wb") as file:
                            file.truncate(path.stat().st_size)
                        hollow.replace(path)
                        seen.add(path)

    thread = threading.Thread(target=discard)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def growth(bench: Bench) -> None:
    usages = []
    for times in (1, 10):
        command = bench.job(repeated(bench, times), "--no-pyramid", "--no-disk-check")
        bench.clear()
        with discarding(bench.out):
            usages.append(measure(command))
        print(f"  {times} x: {usages[-1]}")
    ratio("time per pixel at ten times the size", usages[1].seconds / usages[0].seconds / 10)
    ratio("peak memory at ten times the size", usages[1].peak_mib / usages[0].peak_mib)


def terapixel(bench: Bench) -> None:
    source = bench.folder / "terapixel.zarr"
    create_store(source, (2**20, 2**20), overwrite=True, attributes={"cfa_pattern": PATTERN})[
        :CHUNK, :CHUNK
    ] = patchwork((CHUNK, CHUNK))
    bench.clear()
    started = time.perf_counter()
    with subprocess.Popen(bench.job(source, "--no-disk-check"), stderr=subprocess.DEVNULL) as job:
        while not any((bench.out / "rgb.zarr/0/.ledger").glob("*/*.json")):
            if job.poll() is not None:
                raise SystemExit("The terapixel job ended before its first tile.")
            time.sleep(0.05)
        ratio("seconds to a terapixel's first finished tile", time.perf_counter() - started)
        job.terminate()


def start_up(bench: Bench) -> None:
    tifffile.imwrite(small := bench.folder / "small.tif", patchwork((1000, 1000)))
    convert = demosaic_command("convert", small, "-o", bench.out / "rgb.zarr", "--pattern", PATTERN)
    with tempfile.TemporaryDirectory() as cache:
        print(f"  with nothing compiled yet: {measure(['env', f'DEMOSAIC_CACHE={cache}', *convert])}")
    help_text, one_file = bench.seconds(help=demosaic_command("--help"), one_file=convert)
    ratio("seconds for --help", help_text)
    ratio("seconds for one small file", one_file)


def _masters(shape: tuple[int, ...], seed: Any) -> dict[str, np.ndarray]:
    """A dark, and a flat as a camera gives it and as a stacking program does, which is slower to decode."""
    grain = np.random.default_rng(seed).standard_normal(shape, np.float32)
    flat = 1 + grain[::-1] / 100
    return {
        "dark": (64 + 3 * grain).astype(np.uint16),
        "flat16": (3000 * flat).astype(np.uint16),
        "flat": flat,
    }


def _calibrated(bench: Bench, job: list[str], masters: dict[str, Path]) -> None:
    flags = {
        name: ["--dark", str(masters["dark"]), "--flat", str(masters[name])] for name in ("flat16", "flat")
    }
    plain, *others = bench.seconds(
        job=job, uint16_flat=job + flags["flat16"], float32_flat=job + flags["flat"]
    )
    for dtype, seconds in zip(("uint16", "float32"), others, strict=True):
        ratio(f"time with a dark and a {dtype} flat against without", seconds / plain)


def calibration(bench: Bench) -> None:
    """One zarr, with the default method."""
    kinds = _masters((2, 2), 0)
    paths = {name: bench.folder / f"{name}-{bench.side}.zarr" for name in kinds}
    for name, path in paths.items():
        if not path.exists() or "cfa_pattern" not in zarr.open_array(path).attrs:
            store = create_store(path, (bench.side,) * 2, dtype=kinds[name].dtype, overwrite=True)
            for place in np.ndindex(store.cdata_shape):
                store.blocks[place] = _masters(store.chunks, place)[name]
            store.attrs["cfa_pattern"] = PATTERN
    _calibrated(bench, bench.job(bench.mosaic(), method="balanced"), paths)


def calibrated_frames(bench: Bench) -> None:
    """A night of FITS frames of 24 megapixels, with the default method."""
    from astropy.io import fits

    night, shape = bench.folder / f"night-{bench.side}", (min(bench.side, 4000), min(bench.side, 6000))
    (night / "lights").mkdir(parents=True, exist_ok=True)
    masters, header = _masters(shape, 0), fits.Header({"BAYERPAT": PATTERN})
    for name, pixels in masters.items():
        fits.writeto(night / f"{name}.fits", pixels, header, overwrite=True)
    for index in range(bench.side // CHUNK):
        fits.writeto(night / "lights" / f"{index}.fits", patchwork(shape, index), header, overwrite=True)
    job = bench.job(night / "lights", "--format", "fits", method="balanced", name="rgb")
    _calibrated(bench, job, {name: night / f"{name}.fits" for name in masters})


def large_tiff(bench: Bench) -> None:
    mosaic, source = zarr.open_array(bench.mosaic()), bench.folder / "mosaic.tif"
    tiles = (
        np.asarray(mosaic.blocks[row, column])
        for row in range(mosaic.cdata_shape[0])
        for column in range(mosaic.cdata_shape[1])
    )
    tifffile.imwrite(source, tiles, shape=mosaic.shape, dtype=mosaic.dtype, tile=mosaic.chunks, bigtiff=True)
    bench.clear()
    usage = measure(bench.job(source, "--pattern", PATTERN, name="rgb.tif"))
    print(f"  TIFF to TIFF: {usage}")
    ratio("GiB in the largest process", usage.peak_mib / 1024)


def slowest_method(bench: Bench) -> None:
    bench.clear()
    usage = measure(bench.job(bench.mosaic(bench.side // 8), method="iari"))
    print(f"  iari: {usage}")
    ratio("GiB in the largest process", usage.peak_mib / 1024)


BENCHMARKS: dict[str, Callable[[Bench], None]] = {
    each.__name__: each
    for each in (
        raws,
        frames,
        one_tiff,
        gigapixel,
        start_up,
        scaling,
        recipes,
        calibration,
        calibrated_frames,
        growth,
        terapixel,
        large_tiff,
        slowest_method,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: {', '.join(BENCHMARKS)}")
    parser.add_argument("--folder", type=Path, default=Path("output/benchmarks"), help="inputs are kept here")
    parser.add_argument("--side", type=int, default=FULL_SIDE, help=f"a multiple of {CHUNK}")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(Path(demosaic.__file__).parent, quiet=1)  # as an installed package is
    bench = Bench(options.folder, options.side, options.repeats)
    for name in options.names or BENCHMARKS:
        print(f"== {name}", flush=True)
        BENCHMARKS[name](bench)
    bench.clear()


if __name__ == "__main__":
    main()
