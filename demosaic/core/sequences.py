"""Going through many things a few at a time."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
_REQUESTS_AT_ONCE = 16


def batched(items: Iterable[T], count: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(itertools.islice(remaining, max(1, count))):
        yield batch


def spread(items: Sequence[T], most: int) -> list[T]:
    """At even steps from the first to the last."""
    count = min(most, len(items))
    return [items[(len(items) - 1) * index // max(count - 1, 1)] for index in range(count)]


def fetched(fetch: Callable[[T], R], items: Iterable[T], remote: bool) -> Iterator[R]:
    """`map`, lazily. Threads hide a remote store's latency, but would only slow a local one."""
    if not remote:
        yield from map(fetch, items)
        return
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        for batch in batched(items, _REQUESTS_AT_ONCE):
            yield from pool.map(fetch, batch)
