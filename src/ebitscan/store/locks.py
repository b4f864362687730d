"""File locks that tell a live journal from a dead one, and guard its resumption."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

if sys.platform == "win32":

    def mark_as_being_written(journal: BinaryIO) -> None:
        """Do nothing: a lock on Windows would shut readers out."""

    def _has_writer(journal: BinaryIO) -> bool:
        return False

    def _take_over(journal: BinaryIO) -> bool:
        """Journals have no lock here, but real instruments open only once."""
        return True

else:
    import fcntl

    def mark_as_being_written(journal: BinaryIO) -> None:
        """Take a lock that ends when the file closes or the process dies."""
        with suppress(OSError):  # Some network file systems have no locks.
            fcntl.flock(journal, fcntl.LOCK_EX)

    def _has_writer(journal: BinaryIO) -> bool:
        try:
            fcntl.flock(journal, fcntl.LOCK_SH | fcntl.LOCK_NB)
            fcntl.flock(journal, fcntl.LOCK_UN)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    def _take_over(journal: BinaryIO) -> bool:
        # Readers hold the lock briefly, so retry for 0.2 s.
        for _ in range(10):
            try:
                fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.02)
                continue
            except OSError:  # Some network file systems have no locks.
                pass
            return True
        return False


class ResumeLock:
    """Make it before reading a journal. Entering it tells if the run may go on here."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size

    def __enter__(self) -> bool:
        self._file = self._path.open("rb")
        return _take_over(self._file) and self._path.stat().st_size == self._size

    def __exit__(self, *error: object) -> None:
        self._file.close()


def is_being_written(journal: BinaryIO, size_seen: int) -> bool:
    """Whether a writer holds the journal, or added to it since it had that size."""
    if _has_writer(journal):
        return True
    time.sleep(0.05)  # Where there are no locks, growth is the only sign.
    return os.fstat(journal.fileno()).st_size != size_seen
