"""A progress bar that appears only once the work has turned out to be slow."""

import threading
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from rich import progress
from rich.console import Console

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0  # about the longest pause that needs no explanation
_on_screen = threading.Lock()


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield `items`, under a bar if that takes long. Of nested loops, only one shows its bar."""
    start = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - start > _QUIET_SECONDS and _on_screen.acquire(blocking=False):
            try:
                console = Console(stderr=True)
                is_shown = console.is_terminal or console.is_jupyter
                yield from progress.track(
                    items[done:], description, console=console, transient=True, disable=not is_shown
                )
            finally:
                _on_screen.release()
            return
        yield item
