"""Datasets as netCDF-4 bytes, and back.

netCDF-4 is HDF5 with a dimension scale on every axis. General readers and writers take ten times
as long over a small file as these direct calls to HDF5 do. A file closes with its last
reference, since h5py's `close` searches all open objects.
"""

import functools
import uuid
from typing import Any, NamedTuple

import h5py
import numpy as np
import xarray as xr
from h5py import h5, h5a, h5d, h5ds, h5f, h5g, h5p, h5s, h5t
from numpy.typing import NDArray

_NO_VARIABLE = b"This is a netCDF dimension but not a netCDF variable."
_PROPERTIES = b"_NCProperties"
_IN_ORDER = h5p.CRT_ORDER_TRACKED | h5p.CRT_ORDER_INDEXED
_TEXT = h5py.string_dtype()


@functools.cache
def _types(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """HDF5's type in the file, and in memory."""
    dtype = _TEXT if dtype.kind == "O" else dtype
    return h5t.py_create(dtype, logical=True), h5t.py_create(dtype)


def _storable(values: Any) -> NDArray[Any]:
    values = np.asarray(values, order="C")
    return np.array(values.tolist(), _TEXT) if values.dtype.kind in "OUT" else values


def _set_attribute(owner: Any, name: bytes, values: NDArray[Any]) -> None:
    stored, in_memory = _types(values.dtype)
    h5a.create(owner, name, stored, h5s.create_simple(values.shape)).write(values, in_memory)


def _write(file: Any, dataset: xr.Dataset, attributes: dict[str, str]) -> None:
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_attr_creation_order(_IN_ORDER)
    options.set_obj_track_times(False)

    def create(name: Any, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Any:
        # To netCDF, a length of zero is an unlimited one.
        own, limits = options, tuple(length or h5s.UNLIMITED for length in shape)
        if 0 in shape:
            own = options.copy()
            own.set_chunk(tuple(length or 1 for length in shape))
        space = h5s.create_simple(shape, limits)
        return h5d.create(file, name.encode(), _types(dtype)[0], space, own)

    sizes, variables, arrays = dict(dataset.sizes), dataset.variables, {}
    for name, length in sizes.items():
        if name not in variables:
            arrays[name] = create(name, np.dtype(">f4"), (length,))
    for name, variable in variables.items():
        values = _storable(variable.values)
        arrays[name] = create(name, values.dtype, values.shape)
        arrays[name].write(h5s.ALL, h5s.ALL, values, _types(values.dtype)[1])
    numbers = {name: number for number, name in enumerate(sizes)}
    for name, length in sizes.items():
        title = str(name).encode() if name in variables else b"%s%10d" % (_NO_VARIABLE, length)
        h5ds.set_scale(arrays[name], title)
        _set_attribute(arrays[name], b"_Netcdf4Dimid", np.array(numbers[name], np.int32))
    for name, variable in variables.items():
        if axes := [numbers[dim] for dim in variable.dims]:
            _set_attribute(arrays[name], b"_Netcdf4Coordinates", np.array(axes, np.int32))
        for axis, dim in enumerate(() if name in sizes else variable.dims):
            h5ds.attach_scale(arrays[name], arrays[dim], axis)
    for name, text in attributes.items():
        _set_attribute(file, name.encode(), _storable(text))
    made_by = f"version=2,hdf5={h5py.version.hdf5_version},h5py={h5py.__version__}"
    _set_attribute(file, _PROPERTIES, np.array(made_by.encode()))


def encode(dataset: xr.Dataset, attributes: dict[str, str]) -> bytes:
    """The variables hold numbers or text. One that is named for a dimension has only that one."""
    creation, access = h5p.create(h5p.FILE_CREATE), h5p.create(h5p.FILE_ACCESS)
    creation.set_link_creation_order(_IN_ORDER)
    creation.set_attr_creation_order(_IN_ORDER)
    creation.set_obj_track_times(False)
    access.set_fapl_core(backing_store=False)
    # The oldest layout, which every reader knows.
    access.set_libver_bounds(h5f.LIBVER_EARLIEST, h5f.LIBVER_LATEST)
    file = h5f.create(uuid.uuid4().hex.encode(), h5f.ACC_EXCL, creation, access)
    _write(file, dataset, attributes)
    h5f.flush(file)
    return bytes(file.get_file_image())


def _values(source: Any) -> NDArray[Any]:
    """Of an array or an attribute."""
    values = np.empty(source.shape, source.dtype)
    everything = (h5s.ALL, h5s.ALL) if isinstance(source, h5d.DatasetID) else ()
    source.read(*everything, values, _types(values.dtype)[1])
    if values.dtype.kind == "O":
        values.flat[:] = [text.decode() for text in values.flat]
    return values


class Layout(NamedTuple):
    """Where a file keeps its arrays, so that the same bytes can be read again without HDF5."""

    outline: xr.Dataset  # its arrays take no memory
    offsets: dict[str, int]

    def read(self, content: bytes) -> xr.Dataset:
        arrays = {name: self.outline.variables[name].values for name in self.outline}
        for name, offset in self.offsets.items():
            like = arrays[name]
            arrays[name] = np.ndarray(like.shape, like.dtype, content, offset)
        return self.outline.copy(data={name: array.copy() for name, array in arrays.items()})


@functools.lru_cache(8)
def _coordinates(labels: tuple[tuple[str, np.dtype[Any], tuple[Any, ...]], ...]) -> xr.Coordinates:
    """A run's files all have the same, which are slow to build."""
    return xr.Coordinates({name: np.array(values, dtype) for name, dtype, values in labels})


def layout_of(content: bytes) -> Layout:
    root = h5g.open(h5f.open_file_image(content), b"/")
    names: list[bytes] = []
    root.links.iterate(names.append, idx_type=h5.INDEX_CRT_ORDER, order=h5.ITER_INC)
    arrays = {name.decode(): h5d.open(root, name) for name in names}
    scales = {array: name for name, array in arrays.items() if h5a.exists(array, b"NAME")}
    variables, offsets, labels = {}, {}, []
    for name, array in arrays.items():
        if array in scales:
            if not h5ds.get_scale_name(array).startswith(_NO_VARIABLE):
                labels.append((name, array.dtype, tuple(_values(array))))
            continue
        dims = [h5ds.iterate(array, axis, scales.__getitem__) for axis in range(array.rank)]
        dtype, offset = array.dtype, array.get_offset()
        if offset is None or dtype.kind == "O":
            values = _values(array)
        else:
            values, offsets[name] = np.broadcast_to(np.zeros((), dtype), array.shape), offset
        variables[name] = xr.Variable(dims, values, fastpath=True)
    names.clear()
    h5a.iterate(root, names.append)
    texts = {n.decode(): _values(h5a.open(root, n)).item() for n in names if n != _PROPERTIES}
    return Layout(xr.Dataset(variables, _coordinates(tuple(labels)), texts), offsets)
