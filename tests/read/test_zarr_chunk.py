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
