"""Deflate blocks that only give common bytes short codes, and look for no repeats.

A sensor's noise has none to find, so this packs it as well as the libraries do, at several times the speed of
the fastest. None of them can be told to skip the search and to keep one code for a whole tile.
"""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import halide as hl
import numpy as np

from demosaic.stencil.compiler.codegen import in_place, x, y
from demosaic.stencil.compiler.declaration import INTEGER, Arguments, ArrayArgument, Routine
from demosaic.stencil.runtime.calls import call

_LONGEST, _LENGTH_BITS = 13, 6  # so that an entry of 32 bits holds two codes and their length
_END_OF_BLOCK = 256
_LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)  # of a block's header
_EMPTY_BLOCK_BITS, _EMPTY_BLOCK_BYTES = 3, b"\0\0\xff\xff"  # a stored block, which ends on a byte


class HuffmanBlocks:
    """A code that suits `sample`, and can encode any bytes."""

    def __init__(self, sample: np.ndarray) -> None:
        lengths = _code_lengths([*(np.bincount(sample, minlength=256) + 1).tolist(), 1], _LONGEST)
        codes = _codes(lengths)
        header, bits = _header(lengths)
        # A row of the output starts with its length in bits, that number's own 64 included.
        self._start = np.frombuffer(
            (header << 64 | bits + 64).to_bytes(8 * (bits // 64 + 2), "little"), "<u8"
        )
        code, length = np.array([codes[:256], lengths[:256]], np.uint32)
        self._singles = code << _LENGTH_BITS | length
        self._pairs = ((code[:, None] << length + _LENGTH_BITS) + length[:, None] + self._singles).ravel()
        self._end = codes[_END_OF_BLOCK] << _LENGTH_BITS | lengths[_END_OF_BLOCK] + _EMPTY_BLOCK_BITS

    def __call__(self, rows: np.ndarray) -> list[bytes]:
        """Each row of bytes as blocks that end on a byte, none of which is marked as the last."""
        out = np.empty((len(rows), len(self._start) + (rows.shape[1] + 2) * _LONGEST // 64 + 2), np.uint64)
        out[:, : len(self._start)] = self._start
        call(_PackCodes(), rows=rows, singles=self._singles, pairs=self._pairs, end=self._end, out=out)
        ends = ((out[:, 0] + 7) // 8).tolist()
        return [
            b"".join([row[8:end].data, _EMPTY_BLOCK_BYTES])
            for row, end in zip(out.view(np.uint8), ends, strict=True)
        ]


@dataclass(frozen=True)
class _PackCodes(Routine):
    """Appends the codes of each row's bytes, and then `end`, to that row of `out`."""

    def arguments(self) -> Arguments:
        return {
            "rows": ArrayArgument("uint8", 2),
            "singles": ArrayArgument("uint32", 1),  # by byte: its code, above its length
            "pairs": ArrayArgument("uint32", 1),  # likewise by two bytes, the first of which is the lower
            "end": INTEGER,
            "out": ArrayArgument("uint64", 2, written=True),
        }

    def define(self, given: SimpleNamespace) -> Any:
        rows, count, out = given.rows, given.rows.dim(0).extent(), in_place("uint64", x, y)

        def append(*entries: Any) -> None:
            code, length = hl.u64(0), hl.u64(0)
            for entry in map(hl.u64, entries):
                code, length = code | entry >> _LENGTH_BITS << length, length + (entry & 2**_LENGTH_BITS - 1)
            position = out[0, y]
            word = hl.unsafe_promise_clamped(
                hl.i32(position >> 6), 1, out.output_buffer().dim(0).extent() - 2
            )
            shift = position & 63
            filled, spilt = out[word, y] | code << shift, code >> 1 >> (shift ^ 63)
            out[hl.scatter([word, word + 1, 0]), y] = hl.gather([filled, spilt, position + length])

        fours, rest = hl.RDom([(0, count // 4)]).x, hl.RDom([(count // 4 * 4, count % 4)]).x
        append(
            *(
                given.pairs[hl.i32(rows[at, y]) + 256 * hl.i32(rows[at + 1, y])]
                for at in (4 * fours, 4 * fours + 2)
            )
        )
        append(given.singles[hl.i32(rows[rest, y])])
        append(given.end)
        for update in range(3):
            out.update(update).unscheduled()
        return out


def _code_lengths(counts: Sequence[int], longest: int) -> list[int]:
    """Huffman's, with rare symbols counted as less rare until no code is too long. Absent ones get 0."""
    least = sum(counts) >> longest
    while True:
        heap = sorted((max(count, least), symbol) for symbol, count in enumerate(counts) if count)
        parents: dict[int, int] = {}
        for node in range(len(counts), len(counts) + len(heap) - 1):
            (one, first), (other, second) = heapq.heappop(heap), heapq.heappop(heap)
            parents[first] = parents[second] = node
            heapq.heappush(heap, (one + other, node))
        depths = {heap[0][1]: 0}
        for child, parent in reversed(parents.items()):
            depths[child] = depths[parent] + 1
        if max(depths.values()) <= longest:
            return [depths.get(symbol, 0) for symbol in range(len(counts))]
        least = least * 3 // 2 + 1


def _codes(lengths: Sequence[int]) -> list[int]:
    """Deflate's canonical codes, reversed, since they are sent from their top bit."""
    codes, used = [0] * len(lengths), 0
    for length, symbol in sorted((length, symbol) for symbol, length in enumerate(lengths) if length):
        codes[symbol] = int(f"{used:015b}"[length - 1 :: -1], 2)
        used += 1 << 15 - length
    return codes


def _header(lengths: Sequence[int]) -> tuple[int, int]:
    """Of a block with these codes for its bytes, as bits and their number."""
    listed = [*lengths, 1, 1]  # two codes for distances, which are never used, but which some readers want
    own = _code_lengths([listed.count(length) for length in range(len(_LENGTH_ORDER))], 7)
    codes = _codes(own)
    # Not the last block; dynamic codes; and the counts of the three kinds of code, less their least.
    fields = [(0, 1), (2, 2), (len(lengths) - 257, 5), (1, 5), (len(_LENGTH_ORDER) - 4, 4)]
    return _packed(
        [*fields, *((own[one], 3) for one in _LENGTH_ORDER), *((codes[one], own[one]) for one in listed)]
    )


def _packed(fields: Iterable[tuple[int, int]]) -> tuple[int, int]:
    bits = count = 0
    for value, width in fields:
        bits, count = bits | value << count, count + width
    return bits, count
