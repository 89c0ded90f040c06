"""Tables on standard output; notes and progress on standard error. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from opcua_softsensor.errors import as_flags
from opcua_softsensor.presentation.tables import Table


def note(text: str) -> None:
    print(as_flags(text), file=sys.stderr, flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    print(Table(title, header, list(rows)).text())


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


@contextmanager
def stages(announced: bool = True) -> Iterator[Callable[[str, float], None]]:
    """The progress of each stage, below a line that has `announced` it."""
    bars: dict[str, Callable[[float], None]] = {}
    with ExitStack() as stack:

        def show(stage: str, share: float) -> None:
            if stage not in bars:
                stack.close()
                bars.clear()
                if announced:
                    note(f"{stage} ...")
                bars[stage] = stack.enter_context(progress(stage))
            bars[stage](share)

        yield show
