import numpy as np
import pytest
from numpy.testing import assert_array_equal

from demosaic.core.errors import DemosaicError
from demosaic.read.hints import ReadHints
from demosaic.read.packing import PACKINGS
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from tests.support.forms import noise, pack, scene


@pytest.fixture
def opened(tmp_path):
    def write_and_open(data, *geometry, **hints):
        (tmp_path / "a.raw").write_bytes(data)
        return open_source(Location.of(tmp_path / "a.raw"), ReadHints(*geometry, **hints))

    return write_and_open


@pytest.mark.parametrize("packing", [name for name, one in PACKINGS.items() if not one.depth])
def test_any_geometry_round_trips(opened, packing):
    chance = np.random.default_rng(5)
    for seed in range(25):
        width, height, frames, padding, offset = chance.integers([2, 2, 1, 0, 0], [40, 12, 4, 9, 9]).tolist()
        stack = noise(frames, height, width, bits=PACKINGS[packing].bits, seed=seed)
        rows = [row + chance.bytes(padding) for row in pack(stack.reshape(-1, width), packing)]
        data = chance.bytes(offset) + b"".join(rows)
        source = opened(data, width, height, packing, stride=len(rows[0]), offset=offset, frames=frames)
        window = [
            slice(*sorted(chance.choice(side + 1, 2, replace=False).tolist())) for side in (height, width)
        ]
        assert_array_equal(source.read(frames - 1, *window), stack[-1][tuple(window)], strict=True)


@pytest.mark.parametrize(
    ("packing", "data", "samples"),
    [
        ("mipi10", "01 02 03 04 e4", [4, 9, 14, 19]),
        ("mipi12", "ab 12 3c", [0xABC, 0x123]),
        ("mipi14", "01 02 03 ff 81 30 fc", [65, 130, 195, 16383]),
        ("10p", "01 08 30 c0 ff", [1, 2, 3, 1023]),
        ("12p", "bc 3a 12", [0xABC, 0x123]),
        ("12packed", "ab 3c 12", [0xABC, 0x123]),
    ],
)
def test_known_groups(opened, packing, data, samples):
    assert opened(bytes.fromhex(data) * 2, len(samples), 2, packing).read_frame()[1].tolist() == samples


@pytest.mark.parametrize(
    ("size", "geometry", "remedy"),
    [
        (1632 * 20, (1296, 20, "mipi10"), "--stride 1632"),
        (64 * 20 * 2, (64, 20, "u8"), "--packing u16le or u16be"),
        (64 * 20 * 3, (64, 20, "u8"), "--frames 3"),
        (64 * 18 * 2, (64, 20, "u16le"), "--height 18"),
        (64 * 20 + 33, (64, 20, "u8"), "--offset 33"),
        (64 * 20 - 7, (64, 20, "u8"), "truncated"),
        (64 * 30, (64, 20), "--packing mipi12 or 12p or 12packed"),
        (64 * 20, (64, 20), "--packing u8 or pisp-comp1"),
        (64 * 25, (64, 20), "--packing mipi10 or 10p"),
        (64 * 30, (), "give --width, --height, --packing"),
    ],
)
def test_a_size_that_does_not_fit_says_what_would(opened, size, geometry, remedy):
    with pytest.raises(DemosaicError, match=remedy):
        opened(bytes(size), *geometry)


def test_the_wrong_byte_order_is_caught(opened):
    data = scene("RGGB").astype(">u2").tobytes()
    assert opened(data, 128, 96, "u16be", bits=12).sensor.white_level == 4095
    assert "like a picture as u16be" in opened(data, 128, 96, "u16le").notes[0]
    with pytest.raises(DemosaicError, match="Try --packing u16be"):
        opened(data, 128, 96, "u16le", bits=12)


def test_pixels_that_start_like_a_header_are_still_pixels(opened):
    assert opened(b"P5 \xff\xd8\xff", 3, 2, "u8").read_frame().tolist() == [[80, 53, 32], [255, 216, 255]]


@pytest.mark.parametrize("hints", [{"stride": 3}, {"bits": 9}, {"offset": -1}, {"byte_order": "middle"}])
def test_impossible_hints_are_refused(opened, hints):
    with pytest.raises(DemosaicError, match=next(iter(hints)).replace("_", " ")):
        opened(bytes(16), 4, 4, "u8", **hints)
