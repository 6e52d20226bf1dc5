"""The errors that users see, and helpers that word them."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Sequence
from types import ModuleType

TRACEBACK = "Traceback of your code:"  # starts a note on an error
_MOST_NAMED = 8


class DemosaicError(ValueError):
    """A request that is refused. The message names the cause and the remedy."""


class UnusableFile(DemosaicError):
    """A file that is damaged or holds no mosaic. In a collection it fails alone."""


class JobStopped(RuntimeError):
    """A job that ended early. Its finished work is kept, and the same command resumes it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> DemosaicError:
    """The error for a misspelt name, with the nearest known one."""
    choices = sorted(known)
    if not choices:
        return DemosaicError(f"Unknown {kind} {name!r}: there are none, so leave it out.")
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return DemosaicError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def caution(text: str) -> None:
    """Warn of a request that is allowed, but would probably mislead."""
    warnings.warn(text, RuntimeWarning, stacklevel=1)


def with_traceback(error: BaseException) -> str:
    """The error's message, and where in the user's own code it arose, if it did."""
    notes = [note for note in getattr(error, "__notes__", ()) if note.startswith(TRACEBACK)]
    return "\n".join([str(error), *notes[:1]])


def first_few(names: Sequence[str]) -> str:
    """For a message about a list that may be long."""
    return ", ".join(names[:_MOST_NAMED]) + " and others" * (len(names) > _MOST_NAMED)


def count_text(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def size_text(count: float) -> str:
    power = min(4, max(0, (int(count).bit_length() - 1) // 10))
    return f"{count / 1024**power:,.1f} {('B', 'KiB', 'MiB', 'GiB', 'TiB')[power]}"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DemosaicError(
            f"{purpose} needs {module.partition('.')[0]}, from the extra {extra!r}. "
            f'Install it with: pip install "dask-demosaic[{extra}]"'
        ) from error
