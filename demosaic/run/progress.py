"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar

from demosaic.core.errors import count_text
from demosaic.core.terminal import printable_error
from demosaic.stencil.runtime.listeners import on_compiling

LINE_INTERVAL = 10.0  # seconds
COMPILING = "Compiling for this machine, which takes a moment. Later runs reuse the result."

_is_quiet = ContextVar("is_quiet", default=False)


class Progress:
    """Counts finished work, and shows nothing."""

    def __init__(self, total: float, unit: str, done: float) -> None:
        self.total, self.unit, self.done = total, unit, done
        self._resumed_at = done
        self._started = time.monotonic()

    def advance(self, count: float = 1) -> None:
        self.done += count
        self._show()

    def skip(self, count: float) -> None:
        """Count work that an earlier run finished, which says nothing of the rate."""
        self._resumed_at += count
        self.advance(count)

    def extend(self, count: float) -> None:
        """Add work that was found after the start."""
        self.total += count
        self._show()

    def note(self, text: str) -> None:
        """Print a line that stays."""

    def say_compiling(self) -> None:
        self.note(COMPILING)

    def summary(self) -> str:
        parts = [f"{self.done:,.0f} of {count_text(self.total, self.unit.removesuffix('s'))}"]
        elapsed = time.monotonic() - self._started
        if self.done > self._resumed_at and elapsed > 0:
            rate = (self.done - self._resumed_at) / elapsed
            parts.append(f"{rate:,.{0 if rate >= 100 else 2}f}/s")
            if self.done < self.total:
                parts.append(f"{datetime.timedelta(seconds=round((self.total - self.done) / rate))} left")
        return ", ".join(parts)

    def close(self) -> None:
        pass

    def _show(self) -> None:
        pass


class _PlainNotes(Progress):
    def note(self, text: str) -> None:
        # A closed pipe or a full disk under the log is no reason to stop the job.
        with contextlib.suppress(OSError):
            print(printable_error(text), file=sys.stderr, flush=True)


class _OnlyNotes(_PlainNotes):
    def say_compiling(self) -> None:
        pass


class _Lines(_PlainNotes):
    def __init__(self, total: float, unit: str, done: float) -> None:
        super().__init__(total, unit, done)
        self._print()

    def close(self) -> None:
        if self.done != self._printed_count:
            self._print()

    def _show(self) -> None:
        if time.monotonic() - self._printed_at >= LINE_INTERVAL:
            self._print()

    def _print(self) -> None:
        self._printed_at, self._printed_count = time.monotonic(), self.done
        self.note(self.summary())


class _Bar(Progress):
    def __init__(self, total: float, unit: str, done: float) -> None:
        import rich.console
        import rich.progress

        super().__init__(total, unit, done)
        self._bar = rich.progress.Progress(
            rich.progress.BarColumn(bar_width=30),
            rich.progress.TaskProgressColumn(),
            rich.progress.TextColumn("{task.description}", markup=False),
            console=rich.console.Console(stderr=True),
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._row = self._bar.add_task(self.summary(), total=total, completed=int(done))
        self._bar.start()

    def note(self, text: str) -> None:
        self._bar.console.print(
            printable_error(text), markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    def close(self) -> None:
        self._bar.stop()

    def _show(self) -> None:
        self._bar.update(self._row, description=self.summary(), total=self.total, completed=self.done)


@contextlib.contextmanager
def progress(total: float, unit: str, enabled: bool = True, done: float = 0) -> Iterator[Progress]:
    """Show progress towards `total` of `unit` (a plural), of which an earlier run finished `done`."""
    kind = Progress
    if enabled and sys.stderr is not None:
        kind = _OnlyNotes if _is_quiet.get() else _Bar if sys.stderr.isatty() else _Lines
    with contextlib.closing(kind(total, unit, done)) as shown, on_compiling(shown.say_compiling):
        yield shown


@contextlib.contextmanager
def quietly(is_quiet: bool) -> Iterator[None]:
    """Have a job in this block show its warnings and failures, but not its progress."""
    token = _is_quiet.set(is_quiet)
    try:
        yield
    finally:
        _is_quiet.reset(token)
