"""What every kind of result can do with itself."""

from os import PathLike
from typing import Any, ClassVar


class Saveable:
    """The writers load on first use, so that a plain run waits for no h5py."""

    _kind: ClassVar[str]

    def save(self, path: str | PathLike[str]) -> None:
        """Write an .h5 file, which `lindkit.load` reads back, or a .csv table. A failure harms no old file."""
        from lindkit.files import tables, writing
        from lindkit.files.disk import atomic, hdf5

        target = atomic.writable(path)
        if atomic.is_csv(target):
            tables.write_csv(target, self._kind, self)
        else:
            with hdf5.creating(target, self._kind) as file:
                writing.WRITERS[self._kind](file, self)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """A Matplotlib figure. With a path it is saved there, and pyplot is left alone."""
        from lindkit.files import plots

        return plots.draw(self._kind, self, path)
