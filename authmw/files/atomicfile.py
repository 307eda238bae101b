"""Writing a file atomically, so that an interrupted command leaves no partial file."""

import os
import secrets
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_OPEN_FILES = Path("/proc/self/fd")
_STOP_SIGNALS = ("SIGTERM", "SIGHUP", "SIGQUIT")  # SIGINT raises KeyboardInterrupt by itself


def replace_file(file: Path, chunks: Iterable[bytes], mode: int) -> None:
    """Write a temporary file and rename it, so that the file is never seen incomplete."""
    if file.exists():
        mode &= file.stat().st_mode  # never more open than the one it replaces
    partial = file.with_name(f".authmw-{secrets.token_hex(8)}.partial")
    with _removed_on_exit(partial):
        unnamed = _open_unnamed(file.parent, mode)
        with open(
            partial, "xb", opener=lambda path, flags: unnamed or os.open(path, flags, mode)
        ) as stream:
            stream.writelines(chunks)
            stream.flush()
            os.fsync(stream.fileno())
            if unnamed:
                # A link cannot replace a file. With a `dir_fd`, Python follows the source's link.
                os.link(_OPEN_FILES / str(unnamed), partial, src_dir_fd=unnamed)
        partial.replace(file)


def _open_unnamed(folder: Path, mode: int) -> int | None:
    """Open an unnamed file (O_TMPFILE) where Linux can, which even SIGKILL cannot leave behind."""
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, mode)
    return None


@contextmanager
def _removed_on_exit(file: Path) -> Iterator[None]:
    def remove_and_stop(number: int, _frame: object) -> None:
        file.unlink(missing_ok=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    may_handle = threading.current_thread() is threading.main_thread()
    stops = [one for one in signal.Signals if one.name in _STOP_SIGNALS and may_handle]
    fatal = [one for one in stops if signal.getsignal(one) == signal.SIG_DFL]  # nohup ignores one
    for stop in fatal:
        signal.signal(stop, remove_and_stop)
    try:
        yield
    finally:
        file.unlink(missing_ok=True)
        for stop in fatal:
            signal.signal(stop, signal.SIG_DFL)
