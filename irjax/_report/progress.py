"""Progress on standard error: a bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def progress(label: str, total: int, done: int = 0, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each further amount of work done."""
    if not shown or done == total:
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), refresh_per_second=2) as bar:
            task = bar.add_task(label, total=total, completed=done)
            yield lambda amount: bar.advance(task, amount)
    else:
        first, started = done, time.monotonic()
        printed = -_SECONDS_BETWEEN_LINES

        def advance(amount: int) -> None:
            nonlocal done, printed
            done += amount
            elapsed = time.monotonic() - started
            if done == total or elapsed - printed >= _SECONDS_BETWEEN_LINES:
                left = elapsed * (total - done) / (done - first)
                print(f"{label}: {done:,} of {total:,}, about {left:,.0f} s left", file=sys.stderr, flush=True)
                printed = elapsed

        yield advance
