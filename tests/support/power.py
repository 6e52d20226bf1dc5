"""A model of a disk that loses power: it knows what has been synced, and can put back only that."""

import contextlib
import os
import shutil
import stat
from pathlib import Path
from unittest import mock


class Disk(contextlib.ExitStack):
    """While it is entered, `cuts` gains what a power cut would leave of `root` just before each sync.

    Unsynced data is always lost. Unsynced names are lost in one outcome of each cut, and kept in the other.
    """

    def __init__(self, root, is_of_interest):
        super().__init__()
        self.root, self.cuts, self._is_of_interest = root, [], is_of_interest
        self._synced, self._pinned = {}, set()

    def __enter__(self):
        for path in (self.root, *self.root.rglob("*")):
            self._sync(path)
        fsync = os.fsync

        def noted(descriptor):
            path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
            if self._is_of_interest(path):
                self.cut()
            self._sync(path)
            fsync(descriptor)

        self.enter_context(mock.patch("os.fsync", noted))
        return self

    def cut(self):
        self.cuts.append((self._lasting(self._node(self.root)), self._named(self.root)))

    def restore(self, tree):
        shutil.rmtree(self.root)
        _build(self.root, tree)

    def _node(self, path):
        details = path.stat()
        if details.st_ino not in self._pinned:  # or a later file might be given the same number
            self._pinned.add(details.st_ino)
            self.callback(os.close, os.open(path, os.O_RDONLY))
        return details.st_ino, stat.S_ISDIR(details.st_mode)

    def _sync(self, path):
        node = self._node(path)
        self._synced[node] = (
            {each.name: self._node(each) for each in _listed(path)} if node[1] else path.read_bytes()
        )

    def _lasting(self, node):
        if not node[1]:
            return self._synced.get(node, b"")
        return {name: self._lasting(each) for name, each in self._synced.get(node, {}).items()}

    def _named(self, path):
        if path.is_dir():
            return {each.name: self._named(each) for each in _listed(path)}
        return self._lasting(self._node(path))


def _listed(folder):
    """Less the claims, whose holder a power cut ends too, and whose heartbeat changes at any moment."""
    return [each for each in folder.iterdir() if each.name != "claims"]


def _build(path, tree):
    if isinstance(tree, bytes):
        path.write_bytes(tree)
        return
    path.mkdir()
    for name, each in tree.items():
        _build(path / name, each)
