"""What the quiet run writes: lines that stay, and the state of the run."""

import os
import shutil
from contextlib import suppress
from typing import TextIO

_ERASE_LINE = "\r\x1b[K"
_STEPS = 4
_FIRST_SIGN_OF_LIFE_S = 60


class Screen:
    """On a terminal the state is one line that is redrawn. Elsewhere it is written seldom."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._redraws = stream.isatty() and os.environ.get("TERM") != "dumb"
        self._step, self._due_s = 0, float(_FIRST_SIGN_OF_LIFE_S)

    def say(self, text: str) -> None:
        self._write(_ERASE_LINE * self._redraws + text + "\n")

    def show_state(self, done: int, total: int, elapsed_s: float, doing: str) -> None:
        state = f"{done} of {total} jobs, {clock(elapsed_s)}" + (f": {doing}" if doing else "")
        step = _STEPS * done // max(total, 1)
        if self._redraws:
            printable = "".join(filter(str.isprintable, state))
            self._write(_ERASE_LINE + printable[: shutil.get_terminal_size().columns - 1])
        elif self._step < step < _STEPS or elapsed_s >= self._due_s:
            self.say(state)
            # Doubling keeps even a day's run to a dozen lines.
            self._step, self._due_s = step, max(self._due_s, 2 * elapsed_s)

    def _write(self, text: str) -> None:
        with suppress(BrokenPipeError):  # as after `| head`, which is no reason to stop the jobs
            self._stream.write(text)
            self._stream.flush()


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"
