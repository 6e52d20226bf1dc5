"""For the processes that are ours alone: the command, and its local workers."""

import atexit
import gc


def collect_garbage_seldom() -> None:
    """Otherwise a quarter of a small job goes to searching the objects of the libraries that it loads."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
