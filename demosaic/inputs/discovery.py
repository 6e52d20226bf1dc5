"""Finds a job's inputs among files, folders, globs, URLs and CSV lists, without reading any image."""

import fnmatch
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.core.sequences import fetched
from demosaic.inputs.file_list import LIST_SUFFIXES, read_list
from demosaic.inputs.names import folded, numbered, safe, stem_of, unique_names
from demosaic.inputs.sidecars import NamedFiles, accompanied, sidecars_among
from demosaic.read import formats
from demosaic.read.ome_zarr import images_below, ome_attributes
from demosaic.read.readers import images_in
from demosaic.read.source import Part
from demosaic.storage.fingerprint import fingerprint
from demosaic.storage.listing import ZARR_MARKERS, Listed, input_at, item_at, items_in, zarr_marker_in
from demosaic.storage.location import Location
from demosaic.storage.publishing import PARTIAL_SUFFIX

IMAGE = "image"  # among an entry's overrides, which of its file's images it is
_WILDCARD = re.compile(r"[*?\[]")
_ONE_IMAGE = re.compile(r"(.+\.\w+)\[([^\[\]/]+)\]")
_NEVER = re.compile(
    rf"^\.|^(__MACOSX|@eaDir|\$RECYCLE\.BIN|System Volume Information|lost\+found)$"
    rf"|({re.escape(PARTIAL_SUFFIX)}|\.metrics\.zarr|\.preview\.png)$"
)
_SIDECAR = re.compile(
    r"(\.(xmp|pp3|dop|thm|aae|xml|json|ya?ml|toml|txt|log|md|rst|csv|tsv|ini|cfg|db|html?|pdf|md5|sha\d*|wcs"
    r"|prj|wld|tfw|pgw|jgw|bpw|(tiff?|png|jpe?g)w|py|sh|bak|tmp|part)(\.gz)?|~|^(readme|licen[cs]e))$",
    re.IGNORECASE,
)
# Backups, proxies, sound and GDAL's overviews and masks, which start as images do.
_DERIVED = re.compile(r"(\.(orig|old|lrv|lrf|m4a|ovr|msk)|_original)$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Entry:
    """One input file."""

    location: Location
    name: str  # unique in the job, even ignoring case, and safe as a file name
    size: int  # bytes
    fingerprint: str  # changes when the content may have
    overrides: Mapping[str, Any] = field(default_factory=dict)  # from its row of a list
    is_store: bool = False  # a zarr, and not one file
    name_in_plate: str | None = None  # such as plate/A/1/0, for the image of a plate

    @property
    def source(self) -> str:
        """What names it, without credentials."""
        return self.location.identity + (f"[{self.overrides[IMAGE]}]" if IMAGE in self.overrides else "")


def discover(
    inputs: Sequence[str],
    storage_options: Mapping[str, Any] | None = None,
    *,
    exclude: Sequence[Location] = (),
    quick: bool = False,
) -> list[Entry]:
    """The files that `inputs` name, each once, in the order given and then by name.

    A folder is searched to any depth for files that are named like images, or start like them. Folders and
    globs pass over hidden files, sidecars and whatever lies at or below `exclude`; a file that is named
    outright is always taken. If `quick`, a large zarr store is not listed to its end, and its fingerprint
    is not conclusive.
    """
    search = _Search(exclude)
    found: dict[Any, Listed] = {}
    rows: dict[Any, Mapping[str, Any]] = {}
    for text in inputs:
        for item, overrides in search.expand(Location.of(text, storage_options), storage_options):
            key = (item.location.url, repr(overrides)) if overrides else item.location.url
            found.setdefault(key, item._replace(name=""))  # there may be a million, so each byte counts
            rows |= {key: overrides} if overrides else {}
    entries, no_row = [], dict[str, Any]()
    paths = [_path_for_naming(item.location, rows.get(key, no_row)) for key, item in found.items()]
    names = unique_names(paths)
    del paths
    has_groups = False
    for name in reversed(names):
        key, item = found.popitem()
        row = rows.get(key, no_row)
        if item.is_folder and (images := _images_of_store(item, name, row, quick)):
            entries += images[::-1]
            has_groups = True
            continue
        facts = fingerprint(item, whole=not quick)
        entries.append(Entry(item.location, name, *facts, row, item.is_folder))
    if not has_groups:
        return entries[::-1]
    taken: set[str] = set()
    return [replace(entry, name=numbered(entry.name, taken)) for entry in reversed(entries)]


def _images_of_store(item: Listed, name: str, row: Mapping[str, Any], quick: bool) -> list[Entry]:
    """Those of a plate, a well or a series, each of which is a store. None for a plain image or array."""
    try:
        ome = ome_attributes(item.location)
        paths = images_below(item.location, ome)
    except UnusableFile:  # it fails later, alone
        return []

    def entry(path: str) -> Entry:
        image = Listed(item.location / path, "", True, 0, "")
        facts, place = fingerprint(image, whole=not quick), f"{name}/{path}"
        return Entry(image.location, safe(place), *facts, row, True, place if "plate" in ome else None)

    return list(fetched(entry, paths, not item.location.is_local))


def split_into_images(entries: list[Entry]) -> list[Entry]:
    """With an entry for each image of a file that holds several, named after the file and the image."""

    def parts_of(entry: Entry) -> list[Part]:
        return (
            []
            if IMAGE in entry.overrides or entry.name_in_plate
            else images_in(entry.location, entry.is_store)
        )

    is_remote = not all(entry.location.is_local for entry in entries)
    several = {index: parts for index, parts in enumerate(fetched(parts_of, entries, is_remote)) if parts}
    if not several:
        return entries
    taken = {folded(entry.name) for entry in entries}
    split = []
    for index, entry in enumerate(entries):
        split += [
            replace(
                entry,
                name=numbered(safe(f"{entry.name}_{label}"), taken),
                size=entry.size // len(several[index]),
                overrides={**entry.overrides, IMAGE: key},
            )
            for key, label in several.get(index, ())
        ] or [entry]
    return split


def _path_for_naming(location: Location, overrides: Mapping[str, Any]) -> str:
    if IMAGE not in overrides:
        return str(location)
    end = len(str(location)) - len(location.name) + len(stem_of(location.name))
    return f"{str(location)[:end]}_{overrides[IMAGE]}{str(location)[end:]}"


class _Search:
    def __init__(self, exclude: Sequence[Location]) -> None:
        self._excluded = {form for one in exclude for form in (one.url, _real(one))}
        self._named = NamedFiles()

    def expand(
        self, location: Location, storage_options: Mapping[str, Any] | None
    ) -> Iterator[tuple[Listed, Mapping[str, Any]]]:
        if not location.name.lower().endswith(LIST_SUFFIXES):
            yield from self._inputs(location)
            return
        empty = True
        for listed in [item.location for item in self._files(location)]:
            for row in read_list(listed):
                try:
                    items = self._inputs(Location.of(row.path, storage_options))
                except DemosaicError as error:
                    raise DemosaicError(f"{listed}, line {row.line}: {error}") from None
                yield from ((item, {**row.overrides, **own} if own else row.overrides) for item, own in items)
                empty = False
        if empty:
            raise DemosaicError(f"{location} lists no files. Add a row for each, below the heading.")

    def _inputs(self, location: Location) -> Iterable[tuple[Listed, Mapping[str, Any]]]:
        """`file.fits[2]` is one image of a file, unless something has that very name."""
        match = _ONE_IMAGE.fullmatch(location.url)
        if match and not _existing(location):
            file = replace(location, url=match[1])
            if (item := _existing(file)) and (not item.is_folder or zarr_marker_in(item.location)):
                return [(self._named.accompanied(item), {IMAGE: match[2]})]
            format = formats.by_suffix(file.name)
            if not item and format and format.images and match[2].isdigit():  # of each file in a glob
                return ((item, {IMAGE: match[2]}) for item in self._files(file))
        return ((item, {}) for item in self._files(location))

    def _files(self, location: Location) -> list[Listed]:
        if item := self._named.in_bucket(location):
            return [item]
        item = _existing(location)
        if item is None and not _WILDCARD.search(str(location)):
            raise DemosaicError(f"{location} does not exist. Check the path.")
        if item is None:
            if found := self._glob(location):
                return found
            raise DemosaicError(f"No image matches {location}. Check the folder and the suffix.")
        if not item.is_folder or location.is_on_web:  # where only a zarr store is known to be a folder
            return [self._named.accompanied(item)]
        if found := list(self._walk(item, frozenset())):
            return found
        raise DemosaicError(
            f"The folder {location} holds no images with a known suffix. For others, give a glob such as "
            f"'{location}/*.xyz'."
        )

    def _walk(self, folder: Listed, above: frozenset[str]) -> Iterator[Listed]:
        real = _real(folder.location)
        if real in above:  # a link back up the tree
            return
        items = [] if _named_zarr(folder) else items_in(folder.location)
        if _named_zarr(folder) or any(item.name in ZARR_MARKERS for item in items):
            yield folder
            return
        sidecars = sidecars_among(items)
        for item in self._wanted(real, items):
            if item.is_folder:
                yield from self._walk(item, above | {real})
            elif formats.by_suffix(item.name) or _starts_like_an_image(item):
                yield accompanied(item, sidecars)

    def _wanted(self, real_folder: str, items: list[Listed]) -> Iterator[Listed]:
        raws = {
            stem_of(item.name).lower() for item in items if formats.by_suffix(item.name) is formats.CAMERA_RAW
        }
        for item in items:
            if _NEVER.search(item.name) or self._excluded & {item.location.url, f"{real_folder}/{item.name}"}:
                continue
            if item.is_folder and _real(item.location) in self._excluded:
                continue
            # A camera that shoots raw and JPEG, or HEIF, saves both under one stem.
            is_picture = raws and formats.by_suffix(item.name) in (formats.JPEG, formats.HEIF)
            if not (is_picture and stem_of(item.name).lower() in raws):
                yield item

    def _glob(self, location: Location) -> list[Listed]:
        # The longest start that exists is taken literally, so a folder's name may have brackets.
        parts: list[str] = []
        while (base := item_at(location) if not re.search(r"[*?]", location.url) else None) is None:
            parts.insert(0, location.name)
            if location.parent.url in (location.url, "") or location.parent.url.endswith(":"):
                return []
            location = location.parent
        return list(self._match(base, parts, frozenset()))

    def _match(self, item: Listed, parts: list[str], above: frozenset[str]) -> Iterator[Listed]:
        if not parts:
            yield from self._walk(item, frozenset()) if item.is_folder else [item]
            return
        real = _real(item.location)
        if not item.is_folder or real in above:
            return
        part, *rest = parts
        if part == "**":
            yield from self._match(item, rest, above)
        children = items_in(item.location)
        sidecars = sidecars_among(children)
        if part != "**":
            children = [child for child in children if _matches(child.name, part)]
        for child in self._wanted(real, children):
            if part == "**":
                if rest and child.is_folder and not _named_zarr(child):
                    yield from self._match(child, parts, above | {real})
            elif child.is_folder or not _SIDECAR.search(child.name) or _SIDECAR.search(part):
                yield from self._match(accompanied(child, sidecars), rest, above | {real})


def _starts_like_an_image(item: Listed) -> bool:
    if _SIDECAR.search(item.name) or _DERIVED.search(item.name) or not item.size:
        return False
    try:
        return formats.starts_like_an_image(item.location.read(0, formats.SIGNATURE_BYTES))
    except OSError:  # nothing says that it is an image
        return False


def _existing(location: Location) -> Listed | None:
    if item := input_at(location):
        return item
    # macOS and others compose accents differently, and names keep their form when copied.
    forms = {unicodedata.normalize(form, location.url) for form in ("NFC", "NFD")} - {location.url}
    return next(filter(None, (item_at(replace(location, url=url)) for url in forms)), None)


def _matches(name: str, pattern: str) -> bool:
    """Like a shell's match, but a suffix may be in any case, and brackets may be part of the name."""
    name, pattern = (
        re.sub(r"(\.\w+)+$", lambda suffix: suffix[0].lower(), unicodedata.normalize("NFC", text))
        for text in (name, pattern)
    )
    return fnmatch.fnmatchcase(name, pattern) or fnmatch.fnmatchcase(name, pattern.replace("[", "[[]"))


def _named_zarr(item: Listed) -> bool:
    return item.name.lower().endswith(".zarr")


def _real(location: Location) -> str:
    return os.path.realpath(location.url) if location.is_local else location.url
