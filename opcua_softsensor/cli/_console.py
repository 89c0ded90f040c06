"""Tables on standard output; notes and progress on standard error. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Aligned columns that are never wrapped or cut, so that a line can be pasted or searched."""
    lines = [
        list(header),
        *([f"{cell:z.6g}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows),
    ]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    if title:
        print(f"\n{title}")
    for line in lines:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done, from 0 to 1."""
    if not sys.stderr.isatty():
        yield _in_lines(description)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


def _in_lines(description: str) -> Callable[[float], None]:
    """Where there is no terminal to redraw: a line every few seconds, and none for quick work."""
    from time import monotonic

    last = monotonic()

    def show(share: float) -> None:
        nonlocal last
        if monotonic() - last > 5:
            last = monotonic()
            note(f"{description}: {share:.0%}")

    return show
