import itertools

import imagecodecs
import numcodecs
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from zarr.codecs import BloscCodec, BytesCodec, TransposeCodec

from demosaic.core.errors import UnusableFile
from demosaic.read.readers import open_source
from demosaic.read.zarr_chunk import within_one_chunk
from demosaic.storage.location import Location
from tests.support.forms import noise

OLD = {"zarr_format": 2, "compressors": numcodecs.Blosc()}
LAYOUTS = {
    "plain": ({}, True),
    "format 2": (OLD, True),
    "format 2, big-endian": (
        OLD | {"dtype": ">u2", "chunk_key_encoding": {"name": "v2", "separator": "/"}},
        True,
    ),
    "format 2, by columns": (OLD | {"order": "F"}, False),
    "big-endian": ({"serializer": BytesCodec(endian="big")}, False),
    "transposed": ({"filters": [TransposeCodec(order=(0, 2, 1))]}, False),
    "sharded": ({"shards": (2, 32, 32)}, False),
}


def stored(path, data, **options):
    defaults = {"shape": data.shape, "dtype": data.dtype, "chunks": (2, 16, 16), "compressors": BloscCodec()}
    array = zarr.open_group(path, zarr_format=options.pop("zarr_format", 3)).create_array(
        "raw", **defaults | options
    )
    array[:] = data
    return array


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_window_of_one_chunk_equals_what_zarr_reads(tmp_path, layout):
    (options, is_direct), data = LAYOUTS[layout], noise(4, 40, 50)
    data[2:, :16, :16] = 0  # a chunk that is not stored
    array, source = (
        stored(tmp_path / "in.zarr", data, **options),
        open_source(Location.of(tmp_path / "in.zarr")),
    )
    for window in [np.s_[0:16, 0:16], np.s_[16:32, 32:48], np.s_[33:40, 49:50], np.s_[15:17, 3:9]]:
        assert_array_equal(source.read(3, *window), data[3][window], strict=True)
    direct = within_one_chunk(array, Location.of(tmp_path / "in.zarr/raw"), np.s_[0:1, 0:5, 0:5])
    assert (direct is not None) == is_direct


def test_a_chunk_that_is_cut_short_is_refused(tmp_path):
    stored(tmp_path / "in.zarr", noise(4, 40, 50))
    chunk = tmp_path / "in.zarr/raw/c/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:10])
    with pytest.raises(UnusableFile, match="damaged"):
        open_source(Location.of(tmp_path / "in.zarr")).read(0, *np.s_[0:4, 0:4])


def in_blocks(path, data, **options):
    """One chunk, whose last block is short."""
    codec = {"cname": "zstd", "clevel": 1, "blocksize": 4096} | options
    array = stored(path, data, chunks=data.shape, zarr_format=2, compressors=numcodecs.Blosc(**codec))
    chunk = path / "raw" / ".".join("0" * data.ndim)
    return array, Location.of(path / "raw"), chunk


def with_blocks_reversed(frame):
    """Threads store blocks in the order that they finish."""
    size, block = np.frombuffer(frame, "<u4", 2, 4)
    starts = np.frombuffer(frame, "<i4", -(-int(size) // int(block)), 16)
    blocks = [frame[start : starts[starts > start].min(initial=len(frame))] for start in starts]
    moved = len(frame) - np.cumsum([len(each) for each in blocks])
    return frame[:16] + moved.astype("<i4").tobytes() + b"".join(blocks[::-1])


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("codec", [{"shuffle": 0}, {"shuffle": 2}, {"cname": "lz4"}, {"clevel": 0}], ids=str)
def test_any_rows_of_a_chunk_of_many_blocks_are_read_rightly(tmp_path, dtype, codec):
    data = np.random.default_rng(0).integers(0, 9, (2, 403, 201)).astype(dtype)
    array, place, chunk = in_blocks(tmp_path, data, **codec)
    for _ in range(2):
        for frame, top, rows in itertools.product((0, 1), range(0, 403, 67), (1, 30, 403)):
            index = np.s_[frame : frame + 1, top : min(top + rows, 403), 3:200]
            assert_array_equal(within_one_chunk(array, place, index), data[index], strict=True)
        if codec.get("clevel") != 0:
            chunk.write_bytes(with_blocks_reversed(chunk.read_bytes()))


def test_a_halo_decodes_only_its_own_blocks(tmp_path, monkeypatch):
    data, decode, sizes = noise(400, 512) // 256, imagecodecs.blosc_decode, []
    array, place, _ = in_blocks(tmp_path, data)
    monkeypatch.setattr(imagecodecs, "blosc_decode", lambda *a, **k: sizes.append(len(decode(*a, **k))))
    within_one_chunk(array, place, np.s_[394:400, 0:512])
    assert sizes == [2 * 4096]


@pytest.mark.parametrize(
    "damage", ["cut in the table", "cut in the rows", "start beyond the end", "block of 0"]
)
def test_damage_to_the_blocks_of_a_window_is_refused(tmp_path, damage):
    _, _, chunk = in_blocks(tmp_path / "in.zarr", noise(400, 512) // 256)
    frame = chunk.read_bytes()
    chunk.write_bytes(
        {
            "cut in the table": frame[:40],
            "cut in the rows": frame[:-100],
            "start beyond the end": frame[:16] + b"\xff\xff\xff\x7f" + frame[20:],
            "block of 0": frame[:8] + bytes(4) + frame[12:],
        }[damage]
    )
    with pytest.raises(UnusableFile, match="damaged"):
        open_source(Location.of(tmp_path / "in.zarr")).read(0, *np.s_[394:400, 0:512])
