"""The last bytes that this process fetched of remote inputs.

A file's header is parsed in many small reads, its pixels are sampled before they are converted, and windows
share rows. Keeping what came last lets all of those be served by one download.
"""

import itertools
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

KEPT_BYTES = 96 << 20
SMALL_BYTES = 8 << 20  # such a file is fetched whole, in less time than a few more requests would take
_BLOCK = 1 << 16
_FEWEST_BLOCKS_AT_START = 4  # which most headers fit in

# Gives the bytes from a start to a stop, or the whole file if the server ignores ranges.
Fetch = Callable[[int, int], bytes]

_lock = threading.Lock()
_blocks: OrderedDict[tuple[str, int], bytes] = OrderedDict()
_unranged: dict[str, bytes] = {}  # the last file that came whole, unasked, and is too large for the blocks


@dataclass(frozen=True, slots=True)
class Download:
    """One opening of a remote file. Nothing that it kept is used for another, so a change is seen."""

    size: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def read(self, start: int, stop: int, fetch: Fetch) -> bytes:
        stop = min(stop, self.size)
        if start >= stop:
            return b""
        if (whole := _unranged.get(self.token)) is not None:
            return whole[start:stop]
        wanted = range(start // _BLOCK, -(-stop // _BLOCK))
        blocks = self._recall(wanted)
        for are_kept, run in itertools.groupby(wanted, blocks.__contains__):
            if not are_kept:
                blocks |= self._fetch(list(run), fetch)
        pieces = [memoryview(blocks.get(index, b"")) for index in wanted]
        pieces[-1] = pieces[-1][: stop - wanted[-1] * _BLOCK]
        pieces[0] = pieces[0][start % _BLOCK :]
        return b"".join(pieces)

    def keep(self, data: bytes, start: int = 0) -> dict[int, bytes]:
        """Remember `data`, which starts at the start of a block, and give it as blocks."""
        blocks = {(start + at) // _BLOCK: data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK)}
        with _lock:
            _blocks.update(((self.token, index), block) for index, block in blocks.items())
            while len(_blocks) > KEPT_BYTES // _BLOCK:
                _blocks.popitem(last=False)
        return blocks

    def _recall(self, indices: range) -> dict[int, bytes]:
        with _lock:
            found = {index: _blocks[self.token, index] for index in indices if (self.token, index) in _blocks}
            for index in found:
                _blocks.move_to_end((self.token, index))
        return found

    def _fetch(self, run: list[int], fetch: Fetch) -> dict[int, bytes]:
        start, stop = run[0] * _BLOCK, min(max(run[-1] + 1, _FEWEST_BLOCKS_AT_START) * _BLOCK, self.size)
        if self.size <= SMALL_BYTES:
            start, stop = 0, self.size
        data = fetch(start, stop)
        if len(data) <= stop - start:
            return self.keep(data, start)
        if len(data) > KEPT_BYTES:
            _unranged.clear()
            _unranged[self.token] = data
            return self.keep(data[start:stop], start)
        return self.keep(data)
