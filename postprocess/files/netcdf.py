"""NetCDF files of groups, written atomically and read with care.

A file ends with the SHA-256 digest of all that precedes it. NetCDF readers ignore those bytes,
and programs that edit the file drop them.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...data.errors import DataError
from ...data.files import replacing

FORMAT = 1
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DIGEST_BYTES = 32
# Holds, as JSON, the attributes that NetCDF would refuse or act on.
_OTHER_ATTRS = "kronmix_json_attrs"
# A reader would rescale, mask or retype the values that carry one of these.
_CONVENTIONS = {
    "add_offset",
    "bounds",
    "calendar",
    "coordinates",
    "dtype",
    "missing_value",
    "scale_factor",
    "units",
}

FilePath = str | os.PathLike[str]


def write_groups(
    path: FilePath, groups: Mapping[str, xr.Dataset], kind: str, *, overwrite: bool = True
) -> Path:
    """Write the groups so that `path` holds either its old content or all of the new."""
    tree = xr.DataTree.from_dict({name: _storable(group) for name, group in groups.items()})
    tree.attrs = {
        "kronmix_format": FORMAT,
        "kronmix_kind": kind,
        "kronmix_version": version("kronmix"),
    }
    with replacing(path, overwrite=overwrite) as draft:
        tree.to_netcdf(draft, engine="h5netcdf")
        digest = _digest(draft, draft.stat().st_size)
        with draft.open("ab") as file:
            file.write(digest)
    return Path(path).expanduser()


def read_groups(path: FilePath) -> tuple[dict[str, xr.Dataset], str]:
    """All groups of a file that `write_groups` wrote, in memory, and the file's kind."""
    path = Path(path).expanduser()
    name = repr(str(path))
    if not path.is_file():
        raise DataError(f"There is no file {name}. Check the path.")
    try:
        _check_bytes(path)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            _check_format(name, tree.attrs)
            groups = {key: node.to_dataset().load() for key, node in tree.children.items()}
            kind = str(tree.attrs["kronmix_kind"])
        return {key: _restored(group) for key, group in groups.items()}, kind
    except DataError:
        raise
    except PermissionError as error:
        raise DataError(f"{name} may not be read. Check its permissions.") from error
    except Exception as error:  # HDF5 reports damage through many types of error
        raise damaged(path, str(error)) from error


def damaged(path: FilePath, sign: str) -> DataError:
    """The error for a file that cannot be what was saved."""
    return DataError(
        f"{os.fspath(path)!r} is damaged or incomplete ({sign}). Restore it from a copy, or run "
        "the fit again."
    )


def _digest(path: Path, length: int) -> bytes:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start in range(0, length, 2**20):
            digest.update(file.read(min(2**20, length - start)))
    return digest.digest()


def _check_bytes(path: Path) -> None:
    """Find damage before HDF5 meets it, since HDF5 reads wrong numbers without complaint."""
    with path.open("rb") as file:
        head = file.read(48)
        if not head.startswith(_SIGNATURE):
            raise DataError(
                f"{str(path)!r} is not a NetCDF-4 file, or is damaged at its start. "
                "Give a file that save wrote."
            )
        # The superblock says where the HDF5 content ends; the place depends on its version.
        end = int.from_bytes(head[40:48] if head[8:9] == b"\0" else head[28:36], "little")
        size = file.seek(0, os.SEEK_END)
        if size < end:
            raise damaged(path, f"it has {size:,} of {end:,} bytes")
        file.seek(end)
        if size == end + _DIGEST_BYTES and file.read() != _digest(path, end):
            raise damaged(path, "its checksum does not match")


def _check_format(name: str, attrs: Mapping[Any, Any]) -> None:
    if "kronmix_format" not in attrs:
        raise DataError(
            f"{name} was not saved by kronmix. If it holds a trace of a kronmix model, use "
            "Clustering(arviz.from_netcdf(path))."
        )
    if int(attrs["kronmix_format"]) > FORMAT:
        raise DataError(
            f"{name} has format {attrs['kronmix_format']}, from a newer kronmix "
            f"({attrs.get('kronmix_version')}); this one reads up to format {FORMAT}. "
            "Upgrade kronmix."
        )


def _is_native(key: str, value: Any) -> bool:
    # NetCDF reserves names in capitals, and those that start with an underscore.
    if key in _CONVENTIONS or not re.fullmatch(r"[a-z]\w*", key):
        return False
    if type(value) is str:
        return value.isprintable()
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "iuf" and value.ndim <= 1 and value.size > 0
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _holders(group: xr.Dataset) -> list[Any]:
    """All that has attributes."""
    return [group, *group.variables.values()]


def _storable(group: xr.Dataset) -> xr.Dataset:
    group = group.copy()
    for name, variable in list(group.variables.items()):
        if variable.dtype.kind not in "biufmMSU":
            text = np.array([str(item) for item in variable.values.flat], dtype=str)
            group[name] = (variable.dims, text.reshape(variable.shape), variable.attrs)
    group = group.drop_encoding().copy()  # only now: older xarray fails on a categorical variable
    for holder in _holders(group):
        attrs = {str(key): value for key, value in holder.attrs.items()}
        native = {key: value for key, value in attrs.items() if _is_native(key, value)}
        others = {key: value for key, value in attrs.items() if key not in native}
        holder.attrs = native | (
            {_OTHER_ATTRS: json.dumps(others, default=_plain)} if others else {}
        )
    for array in group.data_vars.values():
        if array.dtype.kind == "i" and array.size > 1000:
            array.variable.encoding = {"zlib": True, "complevel": 1}
    return group


def _restored(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding()
    for holder in _holders(group):
        attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in holder.attrs.items()}
        others = json.loads(attrs.pop(_OTHER_ATTRS, "{}"))
        holder.attrs = attrs | others
    return group
