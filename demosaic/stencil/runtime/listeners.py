"""Tells whoever is waiting that the compiler has started, since that takes seconds and shows nothing."""

import contextlib
from collections.abc import Callable, Iterator

_listeners: dict[object, Callable[[], None]] = {}


@contextlib.contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` the first time that anything is compiled during the block, on whichever thread."""
    _listeners[token := object()] = listener
    try:
        yield
    finally:
        _listeners.pop(token, None)


def announce_compiling() -> None:
    for token in list(_listeners):
        if listener := _listeners.pop(token, None):
            listener()
