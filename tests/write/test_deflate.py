import zlib

import imagecodecs
import numpy as np
import pytest
import skimage.data

from demosaic.write import deflate
from demosaic.write.huffman import HuffmanBlocks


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
    return np.diff(pixels, axis=1).reshape(4, -1).view(np.uint8)


KINDS = pytest.mark.parametrize("kind", ["noisy", "photograph", "dark", "flat"])


@KINDS
def test_streams_are_zlib_and_hardly_larger_than_libdeflates(kind):
    parts = steps(kind)
    packed = list(map(deflate.stream_encoder(parts), parts))
    assert list(map(zlib.decompress, packed)) == [part.tobytes() for part in parts]
    assert sum(map(len, packed)) <= 1.05 * sum(len(imagecodecs.deflate_encode(one, level=1)) for one in parts)


@KINDS
def test_blocks_join_in_any_order_and_are_hardly_larger_than_zlibs(kind):
    parts = steps(kind)
    packed = deflate.joinable_blocks(parts)
    assert zlib.decompress(b"".join(packed[::-1]) + b"\3\0", -15) == np.concatenate(parts[::-1]).tobytes()
    stream = zlib.compressobj(1, wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
    theirs = sum(len(stream.compress(part) + stream.flush(zlib.Z_FULL_FLUSH)) for part in parts)
    assert sum(map(len, packed)) <= 1.05 * theirs


def test_noise_needs_no_search_for_repeats(monkeypatch):
    sizes, encode = [], HuffmanBlocks.__call__
    monkeypatch.setattr(
        HuffmanBlocks, "__call__", lambda code, rows: sizes.append(rows.size) or encode(code, rows)
    )
    parts = steps("noisy")
    deflate.joinable_blocks(parts)
    deflate.stream_encoder(parts)(parts[0])
    assert {parts.size, parts[0].size} <= set(sizes)


def test_nearby_matches_are_right_at_every_small_size():
    random = np.random.default_rng(0)
    for size in range(300):
        data = random.integers(0, 1 + size % 5, size, np.uint8)
        assert zlib.decompress(deflate._nearby_matches(data)) == data.tobytes()


@pytest.mark.parametrize("spread", [0, 0.3, 3, 30, 1000])
def test_a_code_holds_any_bytes_whatever_it_was_made_for(spread):
    random = np.random.default_rng(0)
    code = HuffmanBlocks(random.laplace(0, spread, 50_000).astype(int).astype(np.uint8))
    for size in (*range(1, 40), 4099):
        rows = random.integers(0, 256, (3, size), np.uint8)
        rows[1], rows[2] = 128, 0  # the longest code, and the shortest
        stream = deflate._stream(rows, *code(rows), deflate.LAST_BLOCK)
        assert zlib.decompress(stream) == imagecodecs.deflate_decode(stream, out=rows.size) == rows.tobytes()
