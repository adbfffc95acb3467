"""`sojourn init`."""

from pathlib import Path

from sojourn import data
from sojourn.cli.new_files import write_new_files
from sojourn.cli.output import command, say


def initialise(folder: Path) -> None:
    example = Path(data.__path__[0])
    paths = (path for kind in ("toml", "csv") for path in example.glob(f"*/*.{kind}"))
    write_new_files(folder, {str(path.relative_to(example)): path.read_bytes() for path in paths})
    say(f"Copied the example workspace to {folder}. Calculate it with: {command('run', folder)}")
