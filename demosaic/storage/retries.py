"""Which faults of storage pass, and repeating a call until they do."""

import errno
import re
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

RETRY_DELAYS = (0.25, 1.0, 3.0, 8.0)  # seconds
_TRANSIENT_ERRNOS = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.ETIMEDOUT, errno.EHOSTUNREACH}
_TRANSIENT_ERRNOS.add(getattr(errno, "EREMOTEIO", errno.EIO))  # s3fs's number for an internal server error
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
# The network libraries' own classes, named so that none of them has to be imported.
_TRANSIENT_NAMES = re.compile("Timeout|Connect|Payload|IncompleteRead|HTTPClientError|ResponseParserError")


def is_transient(error: BaseException) -> bool:
    """Whether the same storage call may succeed a little later."""
    if any(_TRANSIENT_NAMES.search(kind.__name__) for kind in type(error).__mro__):
        return True
    if any(getattr(error, name, None) in _TRANSIENT_STATUSES for name in ("status", "code")):
        return True
    return isinstance(error, OSError) and error.errno in _TRANSIENT_ERRNOS


def retrying(call: Callable[[], T]) -> T:
    """Make a storage call, backing off and repeating it while it fails transiently."""
    delays = iter(RETRY_DELAYS)
    while True:
        try:
            return call()
        except Exception as error:
            fault = _true_fault(error)
            # An upload reads its pieces from storage, and their tries must not multiply with its own.
            delay = next(delays, None) if is_transient(fault) and not hasattr(fault, "given_up") else None
            if delay is None:
                vars(fault)["given_up"] = True
                if fault is error:
                    raise
                raise fault from None
        time.sleep(delay)


def _true_fault(error: BaseException) -> BaseException:
    """A web server's refusal as the OSError that a disk would give. Any other fault as it is."""
    cause = error.__cause__
    # fsspec's HTTP filesystem reports any failed request as a missing file, with the real fault as its cause.
    if isinstance(error, FileNotFoundError) and cause and (_is_web_reply(cause) or is_transient(cause)):
        error = cause
    if not _is_web_reply(error):
        return error
    status, url = vars(error)["status"], vars(error)["request_info"].url
    numbers = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}
    number = errno.EIO if status in _TRANSIENT_STATUSES else numbers.get(status, errno.EPROTO)
    reply = f"The server answered {status} {vars(error)['message']}".rstrip()
    return OSError(number, reply, str(url.with_user(None).with_query(None)))


def _is_web_reply(error: BaseException) -> bool:
    return vars(error).keys() >= {"status", "message", "request_info"}
