"""Notice that a file has changed and then stood still, so that a copy in progress is not taken for a damaged model."""

from pathlib import Path


class FileWatch:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._reported = self._latest = self._look()

    def changed(self) -> bool:
        """True once for each change, at the first call that finds the file as the call before did."""
        before, self._latest = self._latest, self._look()
        if self._latest != before or self._latest == self._reported:
            return False
        self._reported = self._latest
        return self._latest is not None

    def _look(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
