"""How many workers this machine holds."""

from demosaic.core.errors import DemosaicError, size_text
from demosaic.core.machine import usable_cores, usable_memory
from demosaic.run.cluster.checks import WORKER_OVERHEAD, Needs


def local_worker_count(needs: Needs, asked: int | None) -> int:
    """`asked` workers, or one per core as far as memory allows. Refuses a number that cannot fit."""
    memory, each = usable_memory(), needs.task_memory + WORKER_OVERHEAD
    fitting = (memory - WORKER_OVERHEAD) // each  # the client takes about as much as an idle worker
    if fitting < 1:
        raise DemosaicError(
            f"One task needs about {size_text(each)} of memory, and this machine allows {size_text(memory)} "
            f"in all. {needs.memory_remedy}"
        )
    if asked is not None and asked > fitting:
        raise DemosaicError(
            f"{asked} workers need about {size_text(asked * each)} of memory, and this machine allows "
            f"{size_text(memory)} in all. Use --workers {fitting} or fewer. {needs.memory_remedy}"
        )
    return asked or min(usable_cores(), fitting)
