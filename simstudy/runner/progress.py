"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from rich import progress as rich
from rich.console import Console

_REFRESH_SECONDS = 0.5
_LINE_SECONDS = 10


class Progress:
    def __init__(self, total: int, bar: rich.Progress | None, quiet: bool):
        self._total, self._bar, self._quiet = total, bar, quiet
        self._shown_at = self._printed_at = -float("inf")
        self._state = (True, False)

    def is_due(self) -> bool:
        return monotonic() - self._shown_at > _REFRESH_SECONDS

    def show(self, left: int, failed: int, workers: int, seconds_left: float | None) -> None:
        self._shown_at = monotonic()
        parts = [f"{self._total - left:,}/{self._total:,} fits"]
        if failed:
            parts.append(f"{failed:,} failed")
        if left:
            plural = "s" * (workers > 1)
            parts.append(f"{workers} worker{plural}" if workers else "waiting for workers")
        if left and seconds_left is not None:
            parts.append(f"{timedelta(seconds=round(seconds_left))} left")
        text, state = ", ".join(parts), (left > 0, workers > 0)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=self._total - left, description=text)
            self._bar.refresh()
        elif state != self._state or (left and self._shown_at - self._printed_at > _LINE_SECONDS):
            self._printed_at, self._state = self._shown_at, state
            if not self._quiet:
                notify(text)


@contextmanager
def showing_progress(total: int, quiet: bool) -> Iterator[Progress]:
    console = Console(stderr=True)
    if quiet or not (console.is_jupyter or (sys.stderr.isatty() and console.is_interactive)):
        yield Progress(total, None, quiet)
        return
    columns = rich.BarColumn(), rich.TextColumn("{task.description}"), rich.TimeElapsedColumn()
    # The streams are left alone, so that a debugger works.
    with rich.Progress(
        *columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    ) as bar:
        bar.add_task("starting", total=total)
        yield Progress(total, bar, quiet)


def notify(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
