"""`sojourn init`."""

import shutil
from pathlib import Path

from sojourn import data
from sojourn.cli.output import command, say
from sojourn.model.errors import InputError


def initialise(folder: Path) -> None:
    example = Path(data.__path__[0])
    names = sorted(
        path.relative_to(example)
        for kind in ("toml", "csv")
        for path in example.glob(f"*/*.{kind}")
    )
    taken = [name for name in names if (folder / name).exists() or (folder / name).is_symlink()]
    folders = {folder, *(folder / name.parent for name in names)}
    if blocked := sorted(each for each in folders if each.is_file()):
        raise InputError(f"{blocked[0]}: this is a file, where a folder is needed. Name another.")
    if taken:
        raise InputError(
            f"{folder / taken[0]}: this already exists, so nothing was copied. Name a new folder."
        )
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(example / name, folder / name)
    say(f"Copied the example workspace to {folder}. Calculate it with: {command('run', folder)}")
