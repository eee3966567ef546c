"""A live line on the terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sylvnet.options import Progress, StudyProgress

_REFRESH = 0.1
_BAR = 24  # characters


@contextmanager
def live_progress() -> Iterator[Callable[[Progress], None]]:
    """Yields a progress callback, which shows nothing unless standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console

    started = shown = time.monotonic()
    with Console(stderr=True).status("starting the nodes") as status:

        def show(progress: Progress) -> None:
            nonlocal shown
            if (now := time.monotonic()) - shown >= _REFRESH:
                shown = now
                residual = "" if progress.residual is None else f"  residual {progress.residual:.1e}"
                disagreement = f"  disagreement {progress.disagreement:.1e}" if progress.disagreement else ""
                status.update(
                    f"{_bar(progress)}{now - started:.0f} s  round {progress.round:,}{residual}{disagreement}"
                )

        yield show


def _bar(progress: Progress) -> str:
    if not isinstance(progress, StudyProgress):
        return ""
    filled = _BAR * progress.finished // progress.cases
    return f"{'█' * filled}{'░' * (_BAR - filled)} {progress.finished:,} of {progress.cases:,} cases  "
