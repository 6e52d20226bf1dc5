"""A stored chunk is decoded about once, however the work is divided."""

from collections import Counter

import numpy as np
import pytest
import zarr
from zarr.codecs import ZstdCodec

import demosaic
from demosaic.read import survey
from tests.support.outside import on_one_core, read_levels, scrambled

FACTS = {"cfa_pattern": "RGGB", "white_level": 255}
LAYOUTS = {
    "a chunk of 64 frames": ((64, 96, 128), (64, 96, 128), 2048),
    "chunks of many frames and many tiles": ((16, 128, 128), (16, 64, 64), 32),
    "a chunk for each tile": ((1024, 1536), (128, 128), 128),
    "chunks of many tiles": ((1024, 1024), (512, 512), 64),
    "long strips": ((1024, 1024), (32, 1024), 128),
}


@pytest.fixture
def decodes(monkeypatch):
    """How often each chunk has been decoded."""
    counts, decode = Counter(), ZstdCodec._decode_single

    async def counted(self, stored, spec):
        counts[stored.to_bytes()] += 1
        return await decode(self, stored, spec)

    monkeypatch.setattr(ZstdCodec, "_decode_single", counted)
    monkeypatch.setattr(survey, "SMALL_PIXELS", 0)  # or the image would be held whole
    return counts


@pytest.mark.parametrize("way", ["convert", "lazy"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_chunk_is_decoded_about_once(tmp_path, decodes, layout, way):
    shape, chunks, tile = LAYOUTS[layout]
    source, out, mosaic = tmp_path / "in.zarr", tmp_path / "out.zarr", scrambled(shape, 256, "uint8")
    stored = zarr.create_array(source, data=mosaic, chunks=chunks, compressors=ZstdCodec(), attributes=FACTS)
    opened = demosaic.open_mosaic(source, tile=tile)
    surveyed = decodes.total()  # for the fixed sample, which is all of so small an image, and nine patches
    assert surveyed <= stored.nchunks + (stored.nchunks if stored.nchunks <= 16 else 48)
    if way == "convert":
        decodes.clear()
        with on_one_core():
            assert not any(
                demosaic.convert(source, out, method="malvar", tile=tile, pyramid=False)["error"].values
            )
    else:
        image = demosaic.develop(opened, method="malvar")
        demosaic.write_image(image, out, pyramid=False)
    assert len(decodes) == stored.nchunks
    assert decodes.total() - surveyed <= 1.25 * stored.nchunks
    np.testing.assert_array_equal(
        read_levels(out)[0], demosaic.demosaic(mosaic, "RGGB", "malvar", channel_axis=-3)
    )


def test_the_sample_for_a_white_level_decodes_a_chunk_of_many_frames_once(tmp_path, decodes):
    stack = scrambled((64, 600, 40), 1024)
    stack[63, 599, 39] = 4000
    zarr.create_array(tmp_path / "in.zarr", data=stack, chunks=(64, 600, 40), compressors=ZstdCodec())
    assert demosaic.open_mosaic(tmp_path / "in.zarr").attrs["white_level"] == 4095
    assert decodes.total() <= 2  # and once for the patches
