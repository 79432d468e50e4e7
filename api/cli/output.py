"""Where results go, checked before the work starts."""

import itertools
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ..data.errors import DataError
from ..data.files import replacing

LABELS, FIT, REPORT, BIRTH_DEATH = "labels.csv", "fit.nc", "report.html", "birth-death.nc"


def results_folder(
    out: Path | None, default: str, overwrite: bool, inputs: Sequence[Path | None] = ()
) -> Path:
    """The folder for a fit's files. It is made only when there is something to put in it."""
    if out is None:
        names = itertools.chain([default], (f"{default}-{n}" for n in itertools.count(2)))
        out = next(Path(name) for name in names if overwrite or not Path(name).exists())
    for name in (LABELS, FIT, REPORT, BIRTH_DEATH):
        out_file = checked_file(out / name, overwrite, inputs)
    return out_file.parent


def checked_file(path: Path, overwrite: bool, inputs: Sequence[Path | None] = ()) -> Path:
    """Refuse a file that cannot be written, or that would replace something unasked."""
    path = path.expanduser()
    if path.exists():
        if not path.is_file():
            raise DataError(f"{str(path)!r} is not a plain file. Choose another --out.")
        if any(source is not None and path.samefile(source) for source in inputs):
            raise DataError(f"{str(path)!r} is an input of this command. Choose another --out.")
        if not overwrite:
            raise DataError(f"{str(path)!r} exists. Choose another --out, or pass --overwrite.")
    nearest = next(
        parent for parent in path.absolute().parents if parent.is_symlink() or parent.exists()
    )
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise DataError(
            f"Nothing can be written in {str(nearest)!r} ({error.strerror}). Choose another --out."
        ) from None
    return path


def write_text(path: Path, text: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write_bytes(text.encode())
    return path
