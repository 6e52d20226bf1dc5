"""Another tool's images, scored as if a method had made them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from demosaic.batch.sweep.conditions import to_linear
from demosaic.batch.sweep.reference_reader import ReferenceReader
from demosaic.batch.sweep.references import Reference, sets_of
from demosaic.core.cfa import CFA
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.orientation import UPRIGHT
from demosaic.core.window import Window
from demosaic.inputs.discovery import Entry, discover
from demosaic.inputs.names import stem_of
from demosaic.read.readers import open_reference
from demosaic.storage.location import Location

_COMPARED_SIDE = 256


@dataclass(frozen=True)
class Tool:
    """It stands in a method's place: for a variant, or with its `files` for one cell."""

    name: str
    folder: str
    files: tuple[Entry, ...] = ()  # those that match the cell, which should be one
    wanted: str = ""  # the path that was looked for
    params: Mapping[str, Any] = field(default_factory=dict)

    halo, revision, seconds_per_megapixel = 0, 1, 0.03
    citation, fidelity = "", "external: another tool's images"

    def halo_on(self, pattern: CFA) -> int:
        return 0

    def record(self) -> dict[str, Any]:
        return {"name": self.name, "params": {}, "results": True}

    @property
    def identity(self) -> str:
        return Location.of(self.folder).identity

    @property
    def fingerprint(self) -> str:
        return ",".join(file.fingerprint for file in self.files)


class SuppliedFiles:
    """The files of one folder, by image and by the kind of mosaic that they were made from."""

    def __init__(
        self,
        tool: Tool,
        entries: Sequence[Entry],
        kinds: Sequence[str],
        storage_options: Mapping[str, Any],
    ) -> None:
        self._tool, self._entries, self._kinds = tool, entries, kinds
        self._sets = sets_of([entry.location.identity for entry in entries])
        self._stems = [stem_of(entry.location.name) for entry in entries]
        names = {entry.name for entry in entries} | set(self._stems)
        self._files: dict[str, list[Entry]] = defaultdict(list)
        for file in discover([tool.folder], storage_options):
            # A tool may add to the name, as in kodim01_ahd.png or kodim01.tif.png.
            stem = stem_of(file.location.name)
            starts = [stem, *(stem[: mark.start()] for mark in re.finditer(r"[-_. ]", stem))]
            self._files[max((one for one in starts if one in names), key=len, default="")].append(file)
        self._shared = {stem for stem, entry in zip(self._stems, entries, strict=True) if stem != entry.name}
        if not any(self.of(image, kind).files for image in range(len(entries)) for kind in kinds):
            layout = f" With several patterns or noise models, each has a folder: {', '.join(kinds[:4])}."
            raise DemosaicError(
                f"{tool.folder} has no results for these references, such as {self.of(0, kinds[0]).wanted}."
                + layout * (len(kinds) > 1)
            )

    def of(self, image: int, kind: str) -> Tool:
        name, stem = self._entries[image].name, self._stems[image]
        files = self._files.get(name, []) if name != stem else []
        if not files:
            files = self._files.get(stem, [])
            if stem in self._shared:
                files = [file for file in files if self._lies_in(file, self._sets[image].rpartition("/")[2])]
        of_kind = [file for file in files if self._lies_in(file, kind)]
        if not of_kind and len(self._kinds) == 1:
            of_kind = [file for file in files if not _KIND.search(self._below(file))]
        exact = [file for file in of_kind if stem_of(file.location.name) in (name, stem)]
        wanted = f"{kind}/" * (len(self._kinds) > 1) + f"{name}.png"
        return replace(self._tool, files=tuple(exact or of_kind), wanted=wanted)

    def _below(self, file: Entry) -> str:
        return file.location.url.removeprefix(self._tool.folder)

    def _lies_in(self, file: Entry, folder: str) -> bool:
        return folder in [self._tool.folder.rpartition("/")[2], *self._below(file).split("/")[:-1]]


_KIND = re.compile(r"/[^/]+_(none|gaussian_|poisson_)[^/]*/")


class SuppliedImage:
    """One such file, on its reference's scale."""

    def __init__(self, tool: Tool, truth: ReferenceReader, is_linear: bool) -> None:
        if len(tool.files) != 1:
            found = " and ".join(file.location.name for file in tool.files)
            raise UnusableFile(
                f"The results of {tool.name} hold both {found}. Keep one."
                if found
                else f"The results of {tool.name} lack {tool.wanted}, in any format. Add it."
            )
        (entry,), reference = tool.files, truth.reference
        source = open_reference(entry.location)
        if (source.info.shape, source.frames) != (reference.bounds.shape, 1):
            height, width = reference.bounds.shape
            raise UnusableFile(
                f"{entry.location} is {source.width}×{source.height}, but it must be one image of "
                f"{width}×{height}, like its mosaic. Have the tool neither crop nor turn it."
            )
        own = Reference(source, reference.peak, UPRIGHT, "").watching(entry)
        self._reader = ReferenceReader(own, truth.protocol.model_copy(update={"clip": False}))
        self._gain = self._gain_to(truth, is_linear)

    def _gain_to(self, truth: ReferenceReader, is_linear: bool) -> float:
        """A tool may keep the mosaic's scale or use its own type's. Its brightness tells which."""
        peak, dtype = truth.reference.peak, self._reader.reference.info.dtype
        gain = peak / (1 if dtype.kind == "f" else np.iinfo(dtype).max)
        if gain == 1:
            return 1
        middle = truth.reference.middle(_COMPARED_SIDE)
        expected = to_linear(truth.read(middle), peak) if is_linear else truth.read(middle)
        wanted, found = expected.mean(dtype=float), self._reader.read(middle).mean(dtype=float)
        if min(wanted, found) <= 0:
            return 1 if dtype == truth.reference.info.dtype else gain
        return min((1, gain), key=lambda one: abs(np.log(found * one / wanted)))

    def planes(self, region: Window) -> np.ndarray:
        planes = np.moveaxis(self._reader.read(region), -1, 0) * np.float64(self._gain)
        self._reader.reference.confirm()
        return planes
