"""Reads damaged copies of files in a process of its own, under a cap on memory and on time.

So a crash or a hang in a library fails one test, and the copy that caused it is left on disk.
"""

import contextlib
import json
import random
import resource
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from demosaic.core import limits
from demosaic.core.errors import DemosaicError
from demosaic.inputs.discovery import discover, split_into_images
from demosaic.read.readers import open_source
from demosaic.storage.location import Location

SPARE_BYTES, SECONDS_A_FILE = 1 << 29, 10  # of processor time
JUNK = [
    b"\xff\xff\xff\x7f",
    b"\xff" * 4,
    bytes(4),
    b"\0\0\1\0",
    b"99999999",
    b"-1",
    b"1e99",
    b'"',
    b":",
    b"NaN",
]


def fuzz(paths, rounds):
    """The share of the copies that were refused. Any other error fails the test.

    Of a zarr store, a value in the JSON of its metadata is spoilt.
    """
    return float(_run(rounds, *paths))


def refusals(*paths):
    """What the files themselves are refused with, under the caps."""
    return _run(0, *paths).splitlines()


def _run(*arguments):
    command = [sys.executable, "-m", __name__, *map(str, arguments)]
    ended = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=300
    )
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def _refusal(path):
    signal.setitimer(signal.ITIMER_PROF, SECONDS_A_FILE)
    try:
        if path.is_dir():  # which may be a plate
            path = Path(split_into_images(discover([str(path)]))[0].location.url)
        source = open_source(Location.of(path))
        for frame in {0, source.frames - 1}:
            shape = (min(source.height, 64), min(source.width, 64))
            window = source.read(frame, *(slice(0, side) for side in shape))
            assert (window.shape, window.dtype) == (shape, source.dtype)
    except DemosaicError as error:
        return str(error)
    return None


def damaged(whole, chance):
    data = bytearray(whole)
    for _ in range(chance.randint(1, 3)):
        piece = chance.choice([*JUNK, chance.randbytes(1), chance.randbytes(2)])
        at = chance.randrange(min(len(data), chance.choice([64, 640, len(data)])))
        while chance.random() < 0.9 and not any(whole[at : at + 4]):  # padding is seldom worth a try
            at = chance.randrange(len(data))
        data[at : at + len(piece)] = piece
    return data[: chance.randrange(len(data))] if chance.random() < 0.1 else data


def _spoilt(value, chance):
    """JSON with one value replaced or removed."""
    if not (value and isinstance(value, dict | list)) or chance.random() < 0.1:
        return chance.choice([None, "", "..", "y", -1, 0, 2**62, 1e308, True, [], {}, [[]], ["x"] * 9])
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    key = "attributes" if "attributes" in value and value["attributes"] and chance.random() < 0.8 else key
    changed = value.copy()
    changed[key] = _spoilt(value[key], chance)
    if chance.random() < 0.05:
        del changed[key]
    return changed


def _refusals_of_store(store, rounds, chance):
    places = sorted(store.rglob("zarr.json"))
    for _ in range(rounds):
        place = chance.choice(places)
        whole = place.read_text()
        place.write_text(json.dumps(_spoilt(json.loads(whole), chance)))
        yield _refusal(store)
        place.write_text(whole)


def _main(rounds, paths):
    for module in (
        "av",
        "zarr",
        "h5py",
        "imagecodecs",
        "PIL.WebPImagePlugin",
    ):  # mapping them is not the reader's doing
        with contextlib.suppress(ImportError):
            __import__(module)
    cap = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    if not rounds:
        print(*map(_refusal, paths), sep="\n")
        return
    limits.DECODED_PIXELS = 1 << 22  # in proportion to the cap
    chance, refused = random.Random(7), 0
    for path in paths:
        assert _refusal(path) is None, _refusal(path)
        if path.is_dir():
            refused += sum(one is not None for one in _refusals_of_store(path, rounds, chance))
            continue
        whole, copy = path.read_bytes(), path.with_stem("damaged")
        for _ in range(rounds):
            copy.write_bytes(damaged(whole, chance))
            refused += _refusal(copy) is not None
    print(refused / rounds / len(paths))


if __name__ == "__main__":
    _main(int(sys.argv[1]), [Path(one) for one in sys.argv[2:]])
