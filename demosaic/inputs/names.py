"""Names for inputs: the stem where it is unique, and never the same for two."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_SUFFIX = re.compile(r"(?<=.)(\.ome(?=\.(tif|zarr|btf)))?\.(?=\d*[a-z])\w{1,6}(\.gz|\.fz)?$", re.IGNORECASE)
_UNSAFE = re.compile(r'[\x00-\x1f\x7f\ud800-\udfff/\\:*?"<>|]|^\.|[. ]$|\.(?=(metrics|partial|preview)$)')
_LONGEST = 180  # bytes, leaving room for suffixes within a file system's 255


def stem_of(name: str) -> str:
    return _SUFFIX.sub("", name)


def unique_names(paths: Sequence[str]) -> list[str]:
    """Equal stems gain their folders, else their suffixes, else both, else a number."""
    names = [safe(stem_of(os.path.basename(path))) for path in paths]
    counts, rivals = Counter(map(folded, names)), dict[str, list[int]]()
    for index, name in enumerate(names):
        if counts[folded(name)] > 1:
            rivals.setdefault(folded(name), []).append(index)
    taken = {key for key, count in counts.items() if count == 1 and rivals}
    for group in rivals.values():
        for index, name in zip(group, _told_apart([paths[index] for index in group]), strict=True):
            names[index] = numbered(name, taken)
    return names


def numbered(name: str, taken: set[str]) -> str:
    """`name`, with a number if it is among the folded names `taken`, which it then joins."""
    free, number = name, 1
    while folded(free) in taken:
        number += 1
        free = f"{name}_{number}"
    taken.add(folded(free))
    return free


def _told_apart(paths: list[str]) -> list[str]:
    root = os.path.commonprefix(paths).rfind("/") + 1  # noqa: RUF071 (commonpath would mangle URLs)
    relative = [os.path.split(path[root:]) for path in paths]
    short = [safe(os.path.join(folder, stem_of(name))) for folder, name in relative]
    counts = Counter(map(folded, short))
    return [
        name if counts[folded(name)] == 1 else safe(os.path.join(folder, file.replace(".", "_")))
        for name, (folder, file) in zip(short, relative, strict=True)
    ]


def safe(name: str) -> str:
    return _UNSAFE.sub("_", _UNSAFE.sub("_", name).encode()[-_LONGEST:].decode(errors="ignore")) or "_"


def folded(name: str) -> str:
    """Some file systems ignore case and the composition of accents."""
    key = unicodedata.normalize("NFC", name).casefold()
    return name if key == name else key  # one string in memory, not two
