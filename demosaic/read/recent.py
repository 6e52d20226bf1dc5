"""A thread's memory of the files that it has just parsed or decoded."""

import threading
import uuid
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


def new_token() -> str:
    """Names one opening of a file, so that what is remembered of it is not used once it has changed."""
    return uuid.uuid4().hex


class Recent(threading.local, Generic[T]):
    """A thread's last few parsed or decoded files, by token."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._kept: dict[str, T] = {}

    def take(self, token: str) -> T | None:
        return self._kept.pop(token, None)

    def get(self, token: str, make: Callable[[], T]) -> T:
        value = self.take(token)
        while len(self._kept) >= self._size:
            del self._kept[next(iter(self._kept))]
        self._kept[token] = value = make() if value is None else value
        return value
