"""Follows paths, folders, globs and lists to the files that they name, and passes over what is no input."""

import fnmatch
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from demosaic.core.errors import DemosaicError
from demosaic.inputs.file_list import LIST_SUFFIXES, read_list
from demosaic.inputs.names import stem_of
from demosaic.inputs.sidecars import NamedFiles, accompanied, sidecars_among
from demosaic.read import formats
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


class Search:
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
