"""Progress on standard error, shown only once the work has become long."""

from __future__ import annotations

import os
import sys
import time
from threading import Event, Thread
from typing import TextIO

_INTERVAL = 2.0  # seconds


def say(text: str, stream: TextIO | None) -> None:
    """Print, whatever the stream's encoding, and even if its reader has gone."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    printable = text.rstrip("\n").encode(encoding, "replace").decode(encoding)
    try:
        print(printable, file=stream, flush=True)
    except BrokenPipeError:  # as under `| head`; the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Progress:
    """Prints the latest step, if it is new, every few seconds while its block runs.

    A thread does that, so a long step is announced even where it began just after a short one.
    """

    def __init__(self, enabled: bool) -> None:
        self._latest = ""
        self._finished = Event()
        self._thread = Thread(target=self._print_steps, daemon=True) if enabled else None

    def __call__(self, text: str) -> None:
        """Say what is being done now."""
        self._latest = text

    def __enter__(self) -> Progress:
        if self._thread is not None:
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._finished.set()
        if self._thread is not None:
            self._thread.join()

    def _print_steps(self) -> None:
        start, printed = time.monotonic(), ""
        while not self._finished.wait(_INTERVAL):
            if self._latest != printed:
                printed = self._latest
                say(f"[{time.monotonic() - start:4.0f} s] {printed}", sys.stderr)
