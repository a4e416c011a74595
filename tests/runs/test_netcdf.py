"""The netCDF files, against xarray's reader and writer."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from dsgekit.runs import netcdf
from dsgekit.runs.files import DamagedFileError, read_dataset, write_dataset
from dsgekit.runs.folder import RunFolder

SAMPLE = xr.Dataset(
    {
        "draws": (("chain", "draw", "parameter"), np.arange(24.0).reshape(4, 3, 2).T[:, :, :2]),
        "gaps": ("parameter", [np.nan, -np.inf]),
        "square": (("mode", "other"), np.eye(2, dtype=np.float32)),
        "counts": ("mode", np.array([3, 4])),
        "none": (("found", "parameter"), np.empty((0, 2))),
        "single": ((), 2.5),
    },
    {"parameter": ["π", "a b"], "mode": [5, 7]},
    {"details": '{"note": "é"}'},
)


def _decoded(path):
    return netcdf.layout_of(path.read_bytes()).read(path.read_bytes())


def test_xarray_reads_what_is_written_and_the_other_way_round(tmp_path):
    write_dataset(tmp_path / "ours.nc", SAMPLE)
    theirs = xr.load_dataset(tmp_path / "ours.nc", engine="h5netcdf")
    del theirs.attrs["checksum"]
    SAMPLE.to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    ours = _decoded(tmp_path / "theirs.nc")
    for read in (theirs, ours, read_dataset(tmp_path / "ours.nc", "")):
        xr.testing.assert_identical(read, SAMPLE)
        assert [(n, a.dtype) for n, a in read.items()] == [(n, a.dtype) for n, a in SAMPLE.items()]


def test_every_stored_file_reads_as_in_xarray():
    paths = sorted(Path(__file__).parent.rglob("*.nc"))
    assert len(paths) > 80
    for path in paths:
        expected = xr.load_dataset(path, engine="h5netcdf")
        xr.testing.assert_identical(_decoded(path), expected)


def test_a_file_that_is_cut_anywhere_is_damaged(tmp_path):
    write_dataset(path := tmp_path / "a.nc", SAMPLE)
    content = path.read_bytes()
    for length in range(0, len(content), 257):
        path.write_bytes(content[:length])
        with pytest.raises(DamagedFileError):
            read_dataset(path, "")


def test_a_folder_sees_what_happens_to_a_date_that_it_has_read(tmp_path):
    folder, path = RunFolder(tmp_path), tmp_path / "dates" / "1.nc"
    folder.save("1", SAMPLE)
    first = folder.load("1")
    first["draws"].values[:], first.attrs["details"] = 0, ""
    xr.testing.assert_identical(folder.load("1"), SAMPLE)
    folder.save("1", other := SAMPLE.isel(draw=[0]))
    xr.testing.assert_identical(folder.load("1"), other)
    path.write_bytes(path.read_bytes().replace(np.float64(2.5).tobytes(), bytes(8)))
    with pytest.raises(DamagedFileError):
        folder.load("1")


def test_a_checkpoint_that_missed_the_disk_is_passed_over(tmp_path):
    folder, values = RunFolder(tmp_path), np.arange(1.0, 2000)
    folder.save_checkpoint("task", {"values": values})
    path = tmp_path / "checkpoints" / "task.npz"
    content = path.read_bytes()
    np.testing.assert_array_equal(folder.load_checkpoint("task")["values"], values)
    hole = content[:4096] + bytes(4096) + content[8192:]
    for torn in (b"", content[:4096], bytes(len(content)), bytes(4096) + content[4096:], hole):
        path.write_bytes(torn)
        assert folder.load_checkpoint("task") is None
