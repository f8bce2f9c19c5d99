"""What every kind of result can do with itself."""

from abc import ABC, abstractmethod
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar


class Saveable(ABC):
    _kind: ClassVar[str]

    def save(self, path: str | PathLike[str]) -> None:
        """Write an .h5 file, which `lindkit.load` reads back, or a .csv table. A failure harms no old file."""
        from lindkit.files.disk import atomic, hdf5

        target = atomic.writable(path)
        if atomic.is_csv(target):
            self._write_csv(target)
        else:
            with hdf5.creating(target, self._kind) as file:
                self._write(file)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure. With a path it is saved there, and pyplot is left alone."""
        from lindkit.files import plots

        return plots.draw(self._draw, path)

    @abstractmethod
    def _write(self, group: Any) -> None: ...

    @abstractmethod
    def _write_csv(self, path: Path, scratch: Path | None = None) -> None: ...

    @abstractmethod
    def _draw(self, figure: Any) -> None: ...
