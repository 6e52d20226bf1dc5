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
    "chunks of 64 frames and many tiles": ((64, 128, 128), (64, 64, 64), 32),
    "a chunk for each tile": ((2048, 2048), (128, 128), 128),
    "chunks of many tiles": ((1024, 1024), (512, 512), 64),
    "long strips": ((1024, 1024), (8, 1024), 128),
}


@pytest.fixture
def decodes(monkeypatch):
    """How often each chunk has been decoded. The sample that checks the pattern is not counted."""
    counts, decode = Counter(), ZstdCodec._decode_single

    async def counted(self, stored, spec):
        counts[stored.to_bytes()] += 1
        return await decode(self, stored, spec)

    def forgetting(settle):
        def settled(*arguments):
            result = settle(*arguments)
            counts.clear()
            return result

        return settled

    monkeypatch.setattr(ZstdCodec, "_decode_single", counted)
    monkeypatch.setattr(survey, "SMALL_PIXELS", 0)  # or the image would be held whole
    monkeypatch.setattr(survey, "with_measurements", forgetting(survey.with_measurements))
    return counts


@pytest.mark.parametrize("way", ["convert", "lazy"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_chunk_is_decoded_about_once(tmp_path, decodes, layout, way):
    shape, chunks, tile = LAYOUTS[layout]
    source, out, mosaic = tmp_path / "in.zarr", tmp_path / "out.zarr", scrambled(shape, 256, "uint8")
    stored = zarr.create_array(source, data=mosaic, chunks=chunks, compressors=ZstdCodec(), attributes=FACTS)
    if way == "convert":
        with on_one_core():
            demosaic.convert(source, out, method="malvar", tile=tile, pyramid=False)
    else:
        image = demosaic.develop(demosaic.open_mosaic(source, tile=tile), method="malvar")
        demosaic.write_image(image, out, pyramid=False)
    assert len(decodes) == stored.nchunks
    assert decodes.total() <= 1.25 * stored.nchunks
    np.testing.assert_array_equal(
        read_levels(out)[0], demosaic.demosaic(mosaic, "RGGB", "malvar", channel_axis=-3)
    )
