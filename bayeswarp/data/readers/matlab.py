"""MATLAB files. Fields of structs become variables with dotted names, in MATLAB's axis order.

One walk serves all versions. Its nodes are SciPy's arrays before 7.3, and HDF5 objects from then.
"""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io, sparse

from bayeswarp.data.limits import check_limit
from bayeswarp.data.readers.named_arrays import Variable, Variables
from bayeswarp.data.readers.recording import parsing

_HEADER_BYTES, _COMPRESSED = 128, 15
_NO_NUMBERS = np.zeros(1, dtype=[("struct", bool)])


@contextmanager
def open_matlab(path: Path) -> Iterator[Variables]:
    """The variables of a file of version 5 to 7.3."""
    with parsing(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                yield _variables({x: node for x, node in file.items() if not x.startswith("#")})
            return
        check_limit("bytes of arrays", _unpacked_bytes(path), path)
        with warnings.catch_warnings(action="ignore", category=io.matlab.MatReadWarning):
            contents = io.loadmat(path, appendmat=False, spmatrix=False)
    yield _variables({x: node for x, node in contents.items() if not x.startswith("__")})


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


def _variables(roots: dict[str, Any]) -> Variables:
    return {
        ".".join((name, *fields)): Variable(shape, partial(_load, root, fields), opaque)
        for name, root in roots.items()
        for fields, shape, opaque in _leaves(root)
    }


def _leaves(node: Any) -> Iterator[tuple[tuple[str, ...], tuple[int, ...], str | None]]:
    """The fields that lead to each array, the shape of the outermost cells, and any class."""
    if node is None:
        return
    if fields := _fields(node):
        for field in fields:
            for path, shape, opaque in _leaves(_field(node, field)):
                yield (field, *path), shape, opaque
    elif _is_cell(node):
        first = next((item for item in _items(node) if 0 not in _shape(item)), None)
        inner = [(path, opaque) for path, _, opaque in _leaves(first)] or [((), None)]
        yield from ((path, _shape(node), opaque) for path, opaque in inner)
    else:
        yield (), _shape(node), _opaque_class(node)


def _load(root: Any, fields: tuple[str, ...]) -> np.ndarray:
    """Follow the fields through any cells on the way, and load what they lead to."""
    total = 0

    def load(node: Any, fields: tuple[str, ...]) -> np.ndarray:
        nonlocal total
        if isinstance(node, h5py.Dataset):
            total += node.nbytes
            check_limit("bytes of arrays", total, node.file.filename)
        if _is_cell(node):
            cells = [load(item, fields) for item in _items(node)]
            return np.fromiter(cells, dtype=object, count=len(cells)).reshape(_shape(node))
        if fields and fields[0] in _fields(node):
            return load(_field(node, fields[0]), fields[1:])
        if not _fields(node) and 0 in _shape(node):
            return np.empty((0, 0))
        return _NO_NUMBERS if fields or _fields(node) or _opaque_class(node) else _array(node)

    return load(root, fields)


def _attribute(node: Any, name: str) -> Any:
    value = node.attrs.get(f"MATLAB_{name}") if isinstance(node, h5py.HLObject) else None
    return value.decode() if isinstance(value, bytes) else value


def _opaque_class(node: Any) -> str | None:
    if isinstance(node, io.matlab.MatlabOpaque):
        name = node["_Class" if "_Class" in node.dtype.names else "s2"].item()
        return name.decode() if isinstance(name, bytes) else str(name)
    if _attribute(node, "object_decode") is None or _attribute(node, "class") == "function_handle":
        return None
    return _attribute(node, "class") or "object"


def _fields(node: Any) -> tuple[str, ...]:
    if _opaque_class(node) or _attribute(node, "sparse") is not None:
        return ()
    if isinstance(node, h5py.Group):
        return tuple(node)
    return (node.dtype.names or ()) if isinstance(node, np.ndarray) else ()


def _field(node: Any, name: str) -> Any:
    """A struct's field. That of an array of structs is an array of cells."""
    if isinstance(node, h5py.Group):
        return node.get(name)
    return np.asarray(node)[name].item() if node.size == 1 else np.asarray(node)[name]


def _is_cell(node: Any) -> bool:
    return isinstance(node, np.ndarray | h5py.Dataset) and node.dtype == object


def _items(cell: Any) -> Iterator[Any]:
    if isinstance(cell, np.ndarray):
        return iter(cell.flat)
    check_limit("bytes of arrays", cell.nbytes, cell.name)
    file = cell.file
    return (file[reference] for reference in np.asarray(cell[()]).T.flat)


def _shape(node: Any) -> tuple[int, ...]:
    if (n_rows := _attribute(node, "sparse")) is not None:
        return int(n_rows), len(node["jc"]) - 1
    if not isinstance(node, h5py.Dataset):
        return getattr(node, "shape", (1, 1))
    if _attribute(node, "empty"):  # Its data are its dimensions, not two events.
        return 0, 0
    return node.shape[::-1][: 1 if _attribute(node, "class") == "char" else None]


def _array(node: Any) -> np.ndarray:
    if isinstance(node, h5py.Group):
        check_limit("bytes of arrays", sum(part.nbytes for part in node.values()), node.name)
        data, rows = (node[part][()] if part in node else np.empty(0) for part in ("data", "ir"))
        node = sparse.csc_array((data, rows, node["jc"][()]), shape=_shape(node))
        node.check_format()
    if sparse.issparse(node):
        check_limit("bytes of arrays", node.shape[0] * node.shape[1] * node.dtype.itemsize)
        return node.toarray()
    if not isinstance(node, h5py.Dataset):
        return np.asarray(node)
    array = np.asarray(node[()]).T
    if _attribute(node, "class") == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
    return array
