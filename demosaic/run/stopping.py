"""Which faults end a whole job, and how it ends without losing finished work."""

import contextlib
import errno
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from demosaic.core.errors import DemosaicError, JobStopped
from demosaic.storage.credentials import redact
from demosaic.storage.retries import is_transient

RESUME = "Finished work is kept, and the same command resumes it."
_GRANT_ACCESS = "Check the permissions, or the credentials of the store."
_REMEDIES = {
    errno.ENOSPC: "Free some space on that disk.",
    errno.EDQUOT: "Free some space, or have the quota raised.",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or use another file system.",
    errno.EROFS: "Mount that file system for writing.",
    errno.EACCES: _GRANT_ACCESS,
    errno.EPERM: _GRANT_ACCESS,
}


def stops_job(error: BaseException) -> bool:
    """Whether `error` would strike the other items too, so that going on is pointless."""
    return isinstance(error, JobStopped) or _remedy(error) is not None


def explain(error: BaseException) -> str:
    """The cause of a storage fault, with its remedy where one is known."""
    cause = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        cause = f"{error.strerror}: {error.filename}" if error.filename else str(error.strerror)
    return f"{redact(cause).rstrip('.')}. {_remedy(error) or ''}".rstrip()


def _remedy(error: BaseException) -> str | None:
    if isinstance(error, OSError) and error.errno in _REMEDIES:
        return _REMEDIES[error.errno]
    # Object stores give no error number, and botocore has its own classes for missing credentials.
    if isinstance(error, PermissionError) or "Credential" in type(error).__name__:
        return _GRANT_ACCESS
    if is_transient(error):
        return "The storage kept failing; check that it can be reached."
    return None


@contextlib.contextmanager
def stop_cleanly() -> Iterator[None]:
    """Unwind on Ctrl-C or SIGTERM with KeyboardInterrupt, and on a storage fault with JobStopped."""
    with _signals_interrupt():
        try:
            yield
        except Exception as error:
            if _remedy(error) is None:
                raise
            raise JobStopped(f"{explain(error)} {RESUME}") from None


@contextlib.contextmanager
def before_work() -> Iterator[None]:
    """Turn a storage fault into a refusal, since nothing has been done that could be resumed."""
    try:
        yield
    except Exception as error:
        if _remedy(error) is None:
            raise
        raise DemosaicError(explain(error)) from None


@contextlib.contextmanager
def _signals_interrupt() -> Iterator[None]:
    def interrupt(number: int, frame: FrameType | None) -> None:
        raise KeyboardInterrupt(signal.Signals(number).name)

    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # None is a handler installed outside Python, which could not be put back.
                if signal.getsignal(number) is not None:
                    restore.callback(signal.signal, number, signal.signal(number, interrupt))
        yield
