import zlib

import imagecodecs
import numpy as np
import pytest
import skimage.data

from demosaic.write import deflate


def steps(kind):
    """Differences between neighbours, as the formats store them."""
    photograph = skimage.data.astronaut()
    noise = np.random.default_rng(0).normal(size=photograph.shape)
    pixels = {
        "noisy": (photograph * 200.0 + 2000 + 300 * noise).astype(np.uint16),
        "photograph": photograph,
        "dark": (photograph / 40 + 2 + noise / 4).astype(np.uint8),
        "flat": np.zeros_like(photograph),
    }[kind]
    return np.diff(pixels, axis=1).reshape(len(pixels), -1).view(np.uint8)


KINDS = pytest.mark.parametrize("kind", ["noisy", "photograph", "dark", "flat"])


@KINDS
def test_streams_are_zlib_and_hardly_larger_than_libdeflates(kind):
    parts = np.array_split(steps(kind), 4)
    packed = list(map(deflate.stream_encoder(parts), parts))
    assert list(map(zlib.decompress, packed)) == [part.tobytes() for part in parts]
    assert sum(map(len, packed)) <= 1.05 * sum(len(imagecodecs.deflate_encode(one, level=1)) for one in parts)


@KINDS
def test_blocks_join_in_any_order_and_are_hardly_larger_than_zlibs(kind):
    data = steps(kind)
    parts = np.array_split(data, 4)
    packed = list(map(deflate.block_encoder(data), parts))
    assert zlib.decompress(b"".join(packed[::-1]) + b"\3\0", -15) == np.concatenate(parts[::-1]).tobytes()
    stream = zlib.compressobj(1, wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
    theirs = sum(len(stream.compress(part) + stream.flush(zlib.Z_FULL_FLUSH)) for part in parts)
    assert sum(map(len, packed)) <= 1.05 * theirs


def test_noise_gets_the_quickest_encoder():
    assert deflate.stream_encoder([steps("noisy")]) is deflate._nearby_matches
    assert "isal" in repr(deflate.block_encoder(steps("noisy")))


def test_the_quickest_encoder_is_right_at_every_small_size():
    random = np.random.default_rng(0)
    for size in range(300):
        data = random.integers(0, 1 + size % 5, size, np.uint8)
        assert zlib.decompress(deflate._nearby_matches(data)) == data.tobytes()
