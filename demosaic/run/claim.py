"""One job at a time on an output, by the same means on local disks, NFS and object stores.

A job writes its own file under `claims/` and then lists the others, so of two jobs at least one sees the
other. A claim from this machine lives as long as its process. A claim from elsewhere lives as long as its
heartbeat changes, which needs no agreement between clocks. A dead claim is deleted, and that also stops
any of its tasks that are still running, because they look for it before they write.
"""

import contextlib
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.run.stopping import explain, stops_job
from demosaic.storage.location import Location

FORMAT_VERSION = 1
FOLDER = "claims"
BEAT_INTERVAL = 2.0  # seconds
SILENCE = 15.0  # seconds without a heartbeat, after which a job on another machine counts as dead
# NFS may show a file as it was a minute ago: a live job's heartbeat to us, and a deleted claim to its tasks.
CACHED_SILENCE = SILENCE + 60.0
_CACHING_FILE_SYSTEMS = ("nfs", "cifs", "smb", "afs", "beegfs", "ceph", "fuse.")
_CLOCK_SKEW = 45.0  # seconds allowed by `holder`, which cannot wait and so has to compare clocks
_POLL = 0.1

_open_tokens: set[str] = set()


@dataclass(frozen=True)
class Claim:
    """One job's claim. It can be sent to workers."""

    folder: Location
    token: str

    @property
    def record(self) -> Location:
        return self.folder / f"{self.token}.json"

    @property
    def heartbeat(self) -> Location:
        # Apart from the record, so that a late heartbeat cannot bring a deleted claim back.
        return self.folder / f"{self.token}.beat"

    def is_held(self) -> bool:
        """By opening the record, which makes an NFS client ask its server. A look at its name need not."""
        try:
            self.record.read()
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def check(self) -> None:
        """Raise JobStopped unless the claim is still held."""
        if not self.is_held():
            raise JobStopped(
                f"This job no longer holds {self.folder.parent}: another job took it over, or it was deleted."
            )

    def remove(self) -> None:
        self.record.remove()
        self.heartbeat.remove()


def claims(state: Location) -> list[Claim]:
    """Every claim stored under `state`, live or dead."""
    folder = state / FOLDER
    return [Claim(folder, name.removesuffix(".json")) for name in folder.names() if name.endswith(".json")]


@contextlib.contextmanager
def claim(state: Location) -> Iterator[Claim]:
    """Hold the state folder of a job, or raise DemosaicError if a live job does."""
    mine = Claim(state / FOLDER, f"{time.time_ns():016x}{uuid.uuid4().hex[:12]}")
    with contextlib.ExitStack() as stack:
        _open_tokens.add(mine.token)
        stack.callback(_release, mine, _missing_folders(mine.folder))
        try:
            _announce(mine, holding=False)
            stack.enter_context(_beating(mine))
            _outlast_rivals(mine, state)
            _announce(mine, holding=True)
        except Exception as error:
            if isinstance(error, OSError) or stops_job(error):
                raise DemosaicError(f"{state} cannot be written. {explain(error)}") from None
            raise
        yield mine


def holder(state: Location) -> str | None:
    """Describe the live job that holds `state`, if any, without writing or waiting."""
    for one in claims(state):
        if (record := _read(one)) is None:
            continue
        alive = _runs_here(one, record)
        if alive is None:
            last_heard = one.heartbeat.read_json() or record["time"]
            alive = time.time() - last_heard < _silence(one, record) + _CLOCK_SKEW
        if alive:
            return _describe(record)
    return None


def _outlast_rivals(mine: Claim, state: Location) -> None:
    """Return once every other claim is withdrawn or dead; raise if a live one comes first."""
    rivals = {one: one.heartbeat.read_json() for one in claims(state) if one != mine}
    started = time.monotonic()
    while rivals:
        for rival, first_beat in list(rivals.items()):
            record = _read(rival)
            alive = record is not None and _runs_here(rival, record)
            if alive is None and rival.heartbeat.read_json() != first_beat:
                alive = True
            overdue = record and time.monotonic() - started > _silence(rival, record)
            # Of two jobs that are both still asking, the later one gives way and the earlier waits for that.
            if record and alive and (record["holding"] or rival.token < mine.token or overdue):
                raise DemosaicError(
                    f"Another job ({_describe(record)}) is writing to this output, and holds {state}. "
                    "Wait for it, stop it, or choose another output."
                )
            if alive is False or overdue:
                rival.remove()
                del rivals[rival]
        if rivals:
            time.sleep(_POLL)


def _silence(one: Claim, record: dict[str, Any]) -> float:
    """Either job may be on the file server itself, and know nothing of the other's caches."""
    return CACHED_SILENCE if record.get("cached") or _is_cached(one.folder) else SILENCE


def _is_cached(folder: Location) -> bool:
    """Whether `folder` is on a network file system, which remembers what it last saw."""
    if not folder.is_local:
        return False
    path = Path(os.path.realpath(folder.url))
    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    kind = next((kinds[each] for each in (path, *path.parents) if each in kinds), "")
    return kind.startswith(_CACHING_FILE_SYSTEMS)


def _announce(mine: Claim, *, holding: bool) -> None:
    record = {
        "version": FORMAT_VERSION,
        "host": socket.gethostname(),
        "machine": _machine(),
        "pid": os.getpid(),
        "process_start": _start_time(psutil.Process()),
        "time": time.time(),
        "holding": holding,
        "cached": _is_cached(mine.folder),
    }
    try:
        mine.record.write_json(record, durable=False)
    except FileNotFoundError:  # a job that was leaving removed the empty folder
        mine.record.write_json(record, durable=False)


def _read(one: Claim) -> dict[str, Any] | None:
    record = one.record.read_json()
    if not isinstance(record, dict) or "version" not in record:
        return None
    if record["version"] != FORMAT_VERSION:
        raise DemosaicError(
            f"{one.record} was written by another version of demosaic. Delete it if that job has ended."
        )
    return record


def _describe(record: dict[str, Any]) -> str:
    return f"process {record['pid']} on {record['host']}"


def _machine() -> str:
    """Names the space in which a process id means something. Containers may share a host name."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return socket.gethostname()


def _start_time(process: psutil.Process) -> float:
    # Linux counts from boot, so its absolute start times move whenever the clock is set.
    return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0)


def _runs_here(one: Claim, record: dict[str, Any]) -> bool | None:
    """Whether the claim's process is alive, or None if that cannot be seen from here."""
    if record["machine"] != _machine():
        return None
    if record["pid"] == os.getpid():
        return one.token in _open_tokens
    try:
        process = psutil.Process(record["pid"])
        same_process = abs(_start_time(process) - record["process_start"]) < 1.5
        return same_process and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


@contextlib.contextmanager
def _beating(mine: Claim) -> Iterator[None]:
    stopped = threading.Event()

    def beat() -> None:
        while not stopped.wait(BEAT_INTERVAL):
            # The job's own writes meet the same fault, and report it.
            with contextlib.suppress(Exception):
                mine.check()
                mine.heartbeat.write_json(time.time(), durable=False)

    thread = threading.Thread(target=beat, name="demosaic-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def _missing_folders(folder: Location) -> list[Path]:
    if not folder.is_local:
        return []
    path = Path(folder.url)
    return [path, *(parent for parent in path.parents if not os.path.exists(parent))]


def _release(mine: Claim, new_folders: list[Path]) -> None:
    _open_tokens.discard(mine.token)
    # A claim that cannot be deleted is dead anyway, and the fault must not hide why the job ended.
    with contextlib.suppress(Exception):
        mine.remove()
    for folder in new_folders:
        with contextlib.suppress(OSError):
            folder.rmdir()
