"""`sojourn init`."""

from pathlib import Path

from sojourn import data
from sojourn.cli.commands.schema import editor_files
from sojourn.cli.new_files import write_new_files
from sojourn.cli.output import command, say, say_indented
from sojourn.flows.password import protect_if_new


def initialise(folder: Path, minimal: bool = False) -> None:
    """Copy the example workspace, or the minimal one, with the schemas for an editor."""
    source = Path(data.__path__[0], "minimal" if minimal else "")
    paths = (path for kind in ("toml", "csv") for path in source.glob(f"*/*.{kind}"))
    contents = {str(path.relative_to(source)): path.read_bytes() for path in paths}
    write_new_files(folder, contents | editor_files())
    protect_if_new(folder)
    if minimal:
        say(f"Wrote a small workspace to {folder}. Its rates are illustrative: put in your own.")
        say_indented(sorted(contents))
        say(f"Calculate it with: {command('run', folder)}")
    else:
        say(
            f"Copied the example workspace to {folder}. Calculate it with: {command('run', folder)}"
        )
