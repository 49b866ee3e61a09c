"""One line that says what a call is doing: on a terminal, in a notebook, or in a log."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hornet._errors import HornetNote, HornetWarning, raising, reworded, warn


class Line:
    """Shows nothing."""

    # The seconds between two updates, and before the first.
    interval = 0.2

    def show(self, text: str) -> None:
        pass

    def clear(self) -> None:
        pass


class LogLine(Line):
    interval = 1.0

    def show(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)


class TerminalLine(Line):
    def show(self, text: str) -> None:
        print(f"\r\x1b[K{text[: shutil.get_terminal_size().columns - 1]}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        self.show("")


class NotebookLine(Line):
    def __init__(self) -> None:
        self.handle: Any = None

    def show(self, text: str) -> None:
        if self.handle:
            self.handle.update({"text/plain": text}, raw=True)
        else:
            self.handle = sys.modules["IPython.display"].display({"text/plain": text}, raw=True, display_id=True)

    def clear(self) -> None:
        self.show("")


def line_for(progress: bool | None) -> Line:
    if progress is False:
        return Line()
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookLine()
    if sys.stderr and sys.stderr.isatty():
        return TerminalLine()
    return LogLine() if progress else Line()


class Listener:
    """Shows progress, and keeps notes and warnings until the line is gone."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.remarks: dict[str, type[HornetWarning]] = {}
        self.started = time.monotonic()
        self.shown_at: float | None = None

    def __call__(self, kind: str, text: str) -> None:
        now = time.monotonic()
        if kind in ("note", "warning"):
            self.remarks[reworded(text)] = HornetNote if kind == "note" else HornetWarning
        elif text and (kind == "step" or now - (self.shown_at or self.started) >= self.line.interval):
            self.shown_at = now
            printable = "".join(letter if letter.isprintable() else " " for letter in text)
            self.line.show(f"{now - self.started:.0f} s: {printable}")


@contextmanager
def listening(progress: bool | None) -> Iterator[Listener]:
    """For calls of the engine. What they remark on is warned of at the end, also if they fail."""
    listener = Listener(line_for(progress))
    try:
        with raising():
            yield listener
    finally:
        if listener.shown_at:
            listener.line.clear()
        for remark, category in listener.remarks.items():
            warn(remark, category)
