"""Submitting again each batch job that has ended. dask does not."""

import asyncio
import getpass
import re
import subprocess
import time
from collections import Counter
from typing import Any

# Each prints a line for each of the user's jobs, which starts with its number.
_QUEUE_LISTINGS = {
    "slurm": ["squeue", "--noheader", "--all", "--states=all", "--format=%i %T", "--user"],
    "pbs": ["qstat", "-u"],
    "sge": ["qstat", "-u"],
    "lsf": ["bjobs", "-u"],
}
_ENDED = re.compile(
    r" (BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)$"
)
_MOST_FAILED_STARTS = 4  # of one job in a row
_TICK, _LISTING_TIMEOUT = 0.5, 60.0  # seconds


class Replacer:
    """A job has ended if its workers came and went, or if the queue says so before any came."""

    def __init__(self, cluster: Any, queue: str) -> None:
        import dask
        from dask.utils import parse_timedelta

        self.fault: str | None = None
        self._cluster, self._listing = cluster, _QUEUE_LISTINGS[queue]
        # Long enough for a Nanny's restart, and for the queue not to be asked too often.
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._last_seen: dict[str, float] = {}  # by the name of a job's specification
        self._failed_starts = Counter[str]()
        self._once_listed: set[str] = set()

    async def run(self) -> None:
        asked_at = time.monotonic()
        while True:
            ended = self._lost_their_workers()
            if time.monotonic() - asked_at > self._grace:
                ended += await self._never_started()
                asked_at = time.monotonic()
            for name in ended:
                self._last_seen.pop(name, None)
                if job := self._cluster.workers.pop(name, None):
                    await job.close()
                await self._cluster  # starts whatever its specification lacks
            await asyncio.sleep(_TICK)

    def _lost_their_workers(self) -> list[str]:
        specifications, now = self._cluster.worker_spec, time.monotonic()
        present = {worker.name for worker in self._cluster.scheduler.workers.values()}
        self._last_seen = {name: seen for name, seen in self._last_seen.items() if name in specifications}
        for name, specification in specifications.items():
            if any(name + suffix in present for suffix in specification.get("group", [""])):
                self._last_seen[name], self._failed_starts[name] = now, 0
        return [name for name, seen in self._last_seen.items() if now - seen > self._grace]

    async def _never_started(self) -> list[str]:
        awaited = {
            name: str(job.job_id)
            for name, job in self._cluster.workers.items()
            if job.job_id and name not in self._last_seen and self._failed_starts[name] < _MOST_FAILED_STARTS
        }
        if not awaited or (listed := await asyncio.to_thread(self._list_queue)) is None:
            return []
        ended = []
        for name, number in awaited.items():
            # One that was never listed may be in another cluster's queue.
            if _ENDED.search(listed[number]) if number in listed else number in self._once_listed:
                self._failed_starts[name] += 1
                if self._failed_starts[name] < _MOST_FAILED_STARTS:
                    ended.append(name)
                else:
                    self.fault = (
                        f"{_MOST_FAILED_STARTS} batch jobs in a row ended before their workers connected; "
                        f"the last was {number}. Look at its log, and at the profile's options."
                    )
        self._once_listed |= listed.keys() & awaited.values()
        return ended

    def _list_queue(self) -> dict[str, str] | None:
        """Each job's line by its number, or None if the queue does not answer."""
        try:
            command = [*self._listing, getpass.getuser()]
            printed = subprocess.run(
                command, capture_output=True, text=True, check=True, timeout=_LISTING_TIMEOUT
            ).stdout
        except (OSError, KeyError, subprocess.SubprocessError):
            return None
        return {found[1]: found[0] for found in re.finditer(r"^ *(\d+).*", printed, re.MULTILINE)}
