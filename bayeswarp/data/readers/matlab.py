"""MATLAB files. Fields of structs become variables with dotted names, in MATLAB's axis order."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io, sparse

from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.recording import Options, Recording, parsing
from bayeswarp.data.readers.variables import Variable, read_variables

_HEADER_BYTES, _COMPRESSED = 128, 15


def read_matlab(path: Path, options: Options) -> Recording:
    """Read a file of version 5 to 7.3. Trials and units without ids are numbered from 1."""
    with parsing(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                return read_variables(dict(_hdf5_variables(file, "")), path, options, first_id=1)
        check_limit("bytes of arrays", _unpacked_bytes(path), path)
        contents = io.loadmat(path, appendmat=False, spmatrix=False)
    variables: dict[str, Variable] = {}
    for name, value in contents.items():
        if not name.startswith("__"):
            variables.update(_loaded_variables(name, value))
    return read_variables(variables, path, options, first_id=1)


def _unpacked_bytes(path: Path) -> int:
    """Add up the sizes that a version 5 file declares, unpacking only each variable's tag."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
            total += struct.unpack(f"{order}II", tag)[1]
            file.seek(end)
    return max(total, path.stat().st_size)


def _loaded_variables(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if sparse.issparse(value):
        yield name, Variable(value.shape, partial(_dense, value, name))
    elif not isinstance(value, np.ndarray) or isinstance(value, io.matlab.MatlabOpaque):
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _loaded_variables(f"{name}.{field}", inner)
    elif value.dtype == object and value.size and all(_is_struct(x) for x in value.flat):
        for field in value.flat[0].dtype.names:
            if all(field in cell.dtype.names for cell in value.flat):
                cells = _cells([cell[field].item() for cell in value.flat], value.shape)
                yield from _loaded_variables(f"{name}.{field}", cells)
    else:
        yield name, Variable(value.shape, lambda: value)


def _is_struct(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.size == 1 and bool(cell.dtype.names)


def _cells(contents: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(contents, dtype=object, count=len(contents)).reshape(shape)


def _dense(matrix: Any, name: str) -> np.ndarray:
    check_limit("bytes of arrays", matrix.shape[0] * matrix.shape[1] * matrix.dtype.itemsize, name)
    return matrix.toarray()


def _hdf5_variables(group: h5py.Group, prefix: str) -> Iterator[tuple[str, Variable]]:
    for name, node in group.items():
        if name.startswith("#") or node is None or "MATLAB_object_decode" in node.attrs:
            continue
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            yield prefix + name, Variable(shape, partial(_hdf5_sparse, node, shape))
        elif isinstance(node, h5py.Group):
            yield from _hdf5_variables(node, f"{prefix}{name}.")
        else:
            sizes = (0, 0) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
            sizes = sizes[:1] if _is_text(node) else sizes
            yield prefix + name, Variable(sizes, partial(_hdf5_checked, node))


def _is_text(node: h5py.Dataset) -> bool:
    return node.attrs.get("MATLAB_class") in {b"char", "char"}


def _hdf5_sparse(node: h5py.Group, shape: tuple[int, int]) -> np.ndarray:
    check_limit("bytes of arrays", sum(part.nbytes for part in node.values()), node.name)
    data, rows = (node[part][()] if part in node else np.empty(0) for part in ("data", "ir"))
    matrix = sparse.csc_array((data, rows, node["jc"][()]), shape=shape)
    matrix.check_format()
    return _dense(matrix, node.name)


def _hdf5_checked(node: h5py.Dataset) -> np.ndarray:
    _hdf5_bytes(node, 0)
    return _hdf5_array(node)


def _hdf5_bytes(node: Any, total: int) -> int:
    if not isinstance(node, h5py.Dataset):
        return total
    total += node.nbytes
    check_limit("bytes of arrays", total, node.file.filename)
    for reference in node[()].flat if node.dtype == object else ():
        total = _hdf5_bytes(node.file[reference], total)
    return total


def _hdf5_array(node: Any) -> np.ndarray:
    if not isinstance(node, h5py.Dataset) or "MATLAB_object_decode" in node.attrs:
        return np.zeros(1, dtype=[("struct", bool)])
    if node.attrs.get("MATLAB_empty"):  # Its data are its dimensions, not two events.
        return np.empty((0, 0))
    array, file = np.asarray(node[()]).T, node.file
    if array.dtype == object:
        return _cells([_hdf5_array(file[reference]) for reference in array.flat], array.shape)
    if _is_text(node):
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
    return array
