"""Tables of weights that are prepared once in a process, and kept while there is room."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

KEPT_BYTES = 384 << 20  # which holds those of the largest block of bands
Prepare = TypeVar("Prepare", bound=Callable[..., Any])

_kept: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.RLock()


def prepared_once(prepare: Prepare) -> Prepare:
    """Cache a function whose results have `nbytes`. A bound on their number would not bound their size."""

    @functools.wraps(prepare)
    def cached(*arguments: Any) -> Any:
        key = (prepare, *arguments)
        with _lock:
            if key not in _kept:
                _kept[key] = prepare(*arguments)
                while len(_kept) > 1 and sum(table.nbytes for table in _kept.values()) > KEPT_BYTES:
                    _kept.popitem(last=False)
            _kept.move_to_end(key)
            return _kept[key]

    return cached  # type: ignore[return-value]
