"""The progress line: redrawn in place on a terminal, and plain lines elsewhere."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.live import Live
from rich.text import Text

from wdnopt.results.rows.numbers import money, percent
from wdnopt.runtime.progress import Progress

_PLAIN_INTERVAL_S = 2.0
_REDRAW_INTERVAL_S = 0.1


def _figures(progress: Progress) -> str:
    if progress.activity:
        return progress.activity
    cost = "none yet" if progress.cost is None else money(progress.cost)
    bound = "-" if progress.lower_bound is None else money(progress.lower_bound, down=True)
    return f"cost {cost}  bound {bound}  gap {'-' if progress.gap is None else percent(progress.gap)}"


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    """A terminal that has closed, or a log on a full disk, must not end the run, so failures to write are ignored."""
    console = Console(stderr=True)
    if console.is_terminal and not console.is_dumb_terminal and console.file.isatty():
        live = Live(console=console, transient=True, auto_refresh=False)
        next_redraw = 0.0

        def redraw(progress: Progress) -> None:
            nonlocal next_redraw
            if time.monotonic() >= next_redraw:
                next_redraw = time.monotonic() + _REDRAW_INTERVAL_S
                with contextlib.suppress(OSError):
                    live.update(Text(f"{progress.seconds:6.1f} s  {_figures(progress)}"), refresh=True)

        live.start()
        try:
            yield redraw
        finally:
            with contextlib.suppress(OSError):
                live.stop()
        return
    shown = ""
    next_line = 0.0

    def print_line(progress: Progress) -> None:
        nonlocal shown, next_line
        if (figures := _figures(progress)) != shown and time.monotonic() >= next_line:
            shown = figures
            next_line = time.monotonic() + max(_PLAIN_INTERVAL_S, progress.seconds / 20)
            with contextlib.suppress(OSError):
                print(f"{progress.seconds:6.1f} s  {figures}", file=console.file, flush=True)

    yield print_line
