"""A sequence of stages, and the `map_overlap` graph that runs it. Halos are cut here and nowhere else.

Left alone, map_overlap breaks a mosaic's phase: its padding repeats the edge sample, and it silently rechunks
when a chunk is shorter than the halo. So it pads nothing here, and each block is told where it lies.
"""

import bisect
import functools
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from demosaic.core.info import ImageInfo
from demosaic.core.window import Window
from demosaic.pipeline.stage import Block, Stage

if TYPE_CHECKING:
    import dask.array as da

Edges = tuple[Sequence[int], Sequence[int]]  # the rows and the columns that bound tiles


@dataclass(frozen=True)
class Pipeline:
    input: ImageInfo
    stages: tuple[Stage, ...] = ()
    threads: int = 1  # that a stage may use for one block

    def then(self, stage: Stage) -> "Pipeline":
        return replace(self, stages=(*self.stages, stage))

    def has(self, kind: type) -> bool:
        return any(isinstance(stage, kind) for stage in self.stages)

    @functools.cached_property
    def infos(self) -> list[ImageInfo]:
        """The image before each stage, and after the last."""
        return list(
            itertools.accumulate(self.stages, lambda info, one: one.describe(info), initial=self.input)
        )

    @property
    def output(self) -> ImageInfo:
        return self.infos[-1]

    @functools.cached_property
    def halo(self) -> int:
        """In pixels of the input."""
        halo = 0
        for stage, info in self._backwards():
            scale = max(stage.source_of(Window(0, 0, 1, 1), info).shape)
            halo = halo * scale + stage.halo
        return halo

    @property
    def revisions(self) -> dict[str, int]:
        return {name: number for stage in self.stages for name, number in stage.revisions.items()}

    @property
    def working_bytes(self) -> int:
        """The most memory that a block takes on its way through, for each of its pixels."""
        steps = zip(self.stages, self.infos, self.infos[1:], strict=False)
        return self.input.bytes_per_pixel + max(
            (
                given.bytes_per_pixel + one.working_bytes(given) + made.bytes_per_pixel
                for one, given, made in steps
            ),
            default=0,
        )

    def source_of(self, wanted: Window) -> Window:
        """Where a window of the output lies in the input."""
        for stage, info in self._backwards():
            wanted = stage.source_of(wanted, info)
        return wanted

    def needs(self, wanted: Window) -> Window:
        """The window of the input that decides `wanted`: its source, with the halo."""
        return self._windows(wanted)[0]

    def over(
        self,
        array: "da.Array",
        edges: Edges,
        held: Window | None = None,
        frame: int = 0,
        masters: Mapping[str, "da.Array"] = {},
    ) -> "da.Array":
        """The output between `edges`, lazily, with a chunk for each tile that is no shorter than the halo.

        `array` is laid out like a `Block`, and may have any chunks. It is the whole input, or else holds the
        window `held` of the frames from `frame` on. Each of `masters` is (y, x), and holds the same window.
        """
        import dask.array as da

        rows, columns = (_spaced(each, self.halo) for each in edges)
        # Whatever lies beyond would be computed for the sake of a halo.
        given, held = (
            held or self.input.bounds,
            self.needs(Window(rows[0], columns[0], rows[-1], columns[-1])),
        )
        array, *beside = (one[..., *held.slices_in(given)] for one in (array, *masters.values()))
        tiles = {
            (row, column): Window(rows[row], columns[column], rows[row + 1], columns[column + 1])
            for row, column in np.ndindex(len(rows) - 1, len(columns) - 1)
        }
        sources = {place: self.source_of(tile) for place, tile in tiles.items()}
        cuts = _cuts(held, list(sources.values()), self.halo)
        makers = {place: _block_holding(source, cuts) for place, source in sources.items()}

        chunks = {-2: _sizes(cuts[0]), -1: _sizes(cuts[1])} | ({-3: -1} if self.input.channels else {})
        blocks = array.rechunk(chunks, method="tasks")
        leading = blocks.chunks[: -3 if self.input.channels else -2]
        inputs = [blocks, *(one.rechunk(blocks.chunks[-2:], method="tasks") for one in beside)]
        function = _BlockFunction(self, cuts, _bands(tiles, makers), leading, frame, tuple(masters))
        made = da.map_overlap(
            functools.partial(function),  # or dask would search all of its fields for arrays
            *inputs,
            depth=[
                {axis: self.halo * (one.numblocks[axis] > 1) for axis in (one.ndim - 2, one.ndim - 1)}
                for one in inputs
            ],
            align_arrays=False,
            boundary="none",
            trim=False,
            allow_rechunk=False,
            meta=np.empty((0,) * array.ndim, self.output.dtype),
        )
        return self._arranged(made, makers, leading, (_sizes(rows), _sizes(columns)))

    def compute(self, block: Block, wanted: Window) -> np.ndarray:
        """One tile from pixels in memory. An image that needs no cutting skips the graph."""
        if self.needs(wanted) == self.input.bounds:
            return self.apply(block, wanted)
        import dask
        import dask.array as da

        held = self.needs(wanted)
        array = da.from_array(block.part(held), -1, name=False)
        return self.over(array, (wanted[::2], wanted[1::2]), held, block.frame).compute(scheduler=dask.get)

    def apply(self, block: Block, wanted: Window) -> np.ndarray:
        """What the graph does with each of its blocks: every stage in turn, on no more pixels than count."""
        windows = self._windows(wanted)
        pixels, flaws = block.part(windows[0]), None
        for stage, info, given, made in zip(self.stages, self.infos, windows, windows[1:], strict=False):
            block = Block(pixels, given, info, block.frame, self.threads, flaws, block.masters)
            pixels, flaws = stage.apply(block, made), stage.flaws(block, made)
        return pixels

    def _backwards(self) -> list[tuple[Stage, ImageInfo]]:
        return list(zip(self.stages, self.infos, strict=False))[::-1]

    def _windows(self, wanted: Window) -> list[Window]:
        """What each stage reads, and then `wanted`."""
        windows = [wanted]
        for stage, info in self._backwards():
            windows.insert(0, stage.source_of(windows[0], info).grown(stage.halo).within(info.bounds))
        return windows

    def _arranged(
        self, made: "da.Array", makers: dict[Any, tuple[int, int]], leading: Any, sizes: Any
    ) -> "da.Array":
        """The results in the output's order, with its own channels, and without blocks that are only halo.

        map_overlap can do none of this: it even trims a new axis wrongly.
        """
        import dask.array as da
        from dask.base import tokenize
        from dask.highlevelgraph import HighLevelGraph

        name = f"develop-{tokenize(made.name)}"
        before, after = ((0,) * bool(info.channels) for info in (self.input, self.output))
        aliases = {
            (name, *frames, *after, *place): (made.name, *frames, *before, *maker)
            for frames in np.ndindex(*map(len, leading))
            for place, maker in makers.items()
        }
        chunks = (*leading, *[(len(self.output.channels),)] * len(after), *sizes)
        graph = HighLevelGraph.from_collections(name, aliases, dependencies=[made])  # type: ignore[arg-type,list-item]
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), self.output.dtype))


@dataclass(frozen=True)
class _BlockFunction:
    """What map_overlap calls. It works out where its block lies, since dask's `block_info` is wrong there."""

    pipeline: Pipeline
    cuts: Edges
    bands: tuple[dict[int, Window], dict[int, Window]]
    leading: Sequence[Sequence[int]]
    frame: int
    roles: Sequence[str]  # of the masters
    __name__ = "stages"

    def __call__(self, pixels: np.ndarray, *beside: np.ndarray, block_id: Any = None) -> np.ndarray:
        (rows, columns), (row, column) = self.cuts, block_id[-2:]
        own = Window(rows[row], columns[column], rows[row + 1], columns[column + 1])
        window = own.grown(self.pipeline.halo).within(Window(rows[0], columns[0], rows[-1], columns[-1]))
        frame = 0
        for sizes, index in zip(self.leading, block_id, strict=False):
            frame = frame * sum(sizes) + sum(sizes[:index])
        info = self.pipeline.input
        masters = {role: Block(one, window, info) for role, one in zip(self.roles, beside, strict=True)}
        block = Block(pixels, window, info, self.frame + frame, masters=masters)
        return self.pipeline.apply(block, self.bands[0][row].within(self.bands[1][column]))


def _spaced(edges: Sequence[int], halo: int) -> list[int]:
    """`edges`, less those that would leave a span shorter than the halo."""
    first, *inner, last = sorted(set(edges))
    kept = [first]
    for edge in inner:
        if edge - kept[-1] >= halo and last - edge >= halo:
            kept.append(edge)
    return [*kept, last]


def _sizes(edges: Sequence[int]) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in itertools.pairwise(edges))


def _cuts(held: Window, sources: Sequence[Window], halo: int) -> Edges:
    """Edges that give each tile's source a block of its own."""
    rows, columns = ([edge for one in (held, *sources) for edge in one[axis::2]] for axis in (0, 1))
    return _spaced(rows, halo), _spaced(columns, halo)


def _block_holding(source: Window, cuts: Edges) -> tuple[int, int]:
    return bisect.bisect_right(cuts[0], source.top) - 1, bisect.bisect_right(cuts[1], source.left) - 1


def _bands(
    tiles: dict[Any, Window], makers: dict[Any, tuple[int, int]]
) -> tuple[dict[int, Window], dict[int, Window]]:
    """What each row and each column of blocks makes. A table by tile would be too large for every task."""
    bands: tuple[dict[int, Window], dict[int, Window]] = ({}, {})
    for place, tile in tiles.items():
        for band, index in zip(bands, makers[place], strict=True):
            band[index] = Window.around([band.get(index, tile), tile])
    return bands
