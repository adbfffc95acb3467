"""A stored version's input files, to be read as a workspace's are, with nothing from the disk."""

from sojourn.model.errors import InputError
from sojourn.reading.formats.files import HeldFiles, InputFile
from sojourn.warehouse.past import Version


class StoredFiles(HeldFiles):
    """A file that has lost cells which were read is refused, and never read in part."""

    def __init__(self, version: Version) -> None:
        held = {
            path: InputFile(path, content, copy_of=version.files[path].sha256)
            for path, content in version.contents().items()
        }
        super().__init__(version.root, held)
        self._purged = {each.name: str(each) for each in version.removals if each.takes_read_cells}

    def _file(self, path: str) -> InputFile:
        if path in self._purged:
            raise InputError(self._purged[path])
        return super()._file(path)
