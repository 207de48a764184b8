"""A progress bar that appears only once the work has turned out to be slow."""

import threading
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

Item = TypeVar("Item")

_QUIET_SECONDS = 1.0  # about the longest pause that needs no explanation
_on_screen = threading.Lock()


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Yield `items`, under a bar if that takes long. Of nested loops, only one shows its bar."""
    start = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - start > _QUIET_SECONDS and _on_screen.acquire(blocking=False):
            try:
                yield from _under_bar(items, done, description)
            finally:
                _on_screen.release()
            return
        yield item


def _under_bar(items: Sequence[Item], done: int, description: str) -> Iterator[Item]:
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        yield from items[done:]
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=len(items), completed=done)
        for item in items[done:]:
            yield item
            bar.advance(task)
