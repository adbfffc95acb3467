"""A stored version's input files, to be read as a workspace's are, with nothing from the disk."""

import posixpath

from sojourn.model.errors import InputError
from sojourn.reading.formats.files import WorkspaceFiles
from sojourn.warehouse.past import Version


class StoredFiles(WorkspaceFiles):
    def __init__(self, version: Version) -> None:
        super().__init__(version.root)
        self._contents = version.contents()

    def _names(self, folder: str) -> list[str]:
        return [name for parent, name in map(posixpath.split, self._contents) if parent == folder]

    def _content(self, path: str) -> bytes:
        if path not in self._contents:
            raise InputError(f'the version holds no file "{path}".')
        return self._contents[path]
