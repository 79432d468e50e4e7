"""Files as a whole: read unpacked and within the size limit, written in full or not at all."""

import bz2
import gzip
import lzma
import os
import re
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import DataError

MAX_BYTES = 2 * 2**30
_PACKINGS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


def read_bytes(path: Path) -> bytes:
    """The content of a file, or of the file that it holds if it is compressed."""
    packing = ""
    try:
        check_bytes(path.stat().st_size, path)
        with path.open("rb") as file:
            start = file.peek(10)
            packing = next(
                (name for name, (mark, _) in _PACKINGS.items() if re.match(mark, start)), ""
            )
            stream = _PACKINGS[packing][1](file) if packing else file
            blocks, size = [], 0
            while block := stream.read(2**24):
                blocks.append(block)
                size += len(block)
                check_bytes(size, path)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if packing:
            raise DataError(
                f"{path.name} is a damaged {packing} file ({error}). Copy it again."
            ) from None
        cause = getattr(error, "strerror", error)
        raise DataError(f"{path} cannot be read ({cause}). Check the path.") from None
    if not size:
        raise DataError(f"{path.name} is empty. Export it again.")
    return b"".join(blocks)


def check_bytes(size: int, path: Path) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{path.name} is above the limit of {MAX_BYTES:,} bytes, unpacked. "
            "Load the columns that you need with pandas, and use from_frame."
        )


@contextmanager
def replacing(
    path: str | os.PathLike[str], *, overwrite: bool = True, draft_name: str | None = None
) -> Iterator[Path]:
    """Yield an empty draft, which takes the place of `path` once it is written in full.

    The draft lies beside `path`, by default under a name that no other file has.
    """
    path = Path(path).expanduser()
    if path.is_dir():
        raise DataError(f"{str(path)!r} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise DataError(f"{str(path)!r} exists. Choose another name, or pass overwrite=True.")
    if not path.parent.is_dir():
        raise DataError(f"The folder {str(path.parent)!r} does not exist. Create it first.")
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise DataError(f"{str(path)!r} is a device or a pipe. Give the name of a file.")
    draft = target.with_name(draft_name or f".kronmix-{secrets.token_hex(6)}.tmp")
    try:
        draft.touch()
        yield draft
        with draft.open("ab") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise DataError(
            f"{str(path)!r} could not be written ({error}). Check the folder's permissions and "
            "free space."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
