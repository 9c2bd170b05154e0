"""The classic reader and writer, against the netCDF library."""

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavesolve.errors import InputError
from wavesolve.io import classic, header
from wavesolve.io.classic import ClassicFile
from wavesolve.io.layout import Layout, Variable

SHAPE = (5, 7, 3, 11)
DIMS = ("time", "x", "y", "z")
VALUES = np.arange(np.prod(SHAPE), dtype=float).reshape(SHAPE)
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def write_with_library(path, form, *, lone=False):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts({"text": "ångström", "number": 2.5, "list": np.array([1, 2, 3], "i2")})
        for dim, size in zip(DIMS, (None, *SHAPE[1:]), strict=True):
            file.createDimension(dim, size)
        file.createVariable("odd", "i2", ("time", "y"))[:] = VALUES[:, 0, :, 0]
        if not lone:
            file.createVariable("u", "f8", DIMS)[:] = VALUES
        file.createVariable("fixed", "f4", DIMS[1:])[:] = VALUES[1]
    return path


@pytest.mark.parametrize("lone", [False, True], ids=["padded records", "one record variable"])
@pytest.mark.parametrize("form", FORMATS)
def test_reads_what_the_library_wrote(tmp_path, form, lone):
    store = ClassicFile(write_with_library(tmp_path / "a.nc", form, lone=lone))
    np.testing.assert_array_equal(store.read("odd"), VALUES[:, 0, :, 0])
    np.testing.assert_array_equal(store.read("fixed"), VALUES[1])
    np.testing.assert_equal(store.layout.attrs, {"text": "ångström", "number": 2.5, "list": [1, 2, 3]})


def axis_keys(n):
    ends = st.integers(0, n)
    indices = st.lists(st.integers(0, n - 1), min_size=1, max_size=4).map(sorted).map(np.array)
    return st.integers(0, n - 1) | st.builds(slice, ends, ends, st.integers(1, 4)) | indices


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return ClassicFile(write_with_library(tmp_path_factory.mktemp("classic") / "a.nc", FORMATS[1]))


@pytest.mark.parametrize(
    ("block", "gap"), [(1 << 20, 1 << 14), (200, 1 << 14), (1 << 20, 0), (1, 50), (300, 8)]
)
@given(key=st.tuples(*map(axis_keys, SHAPE)))
def test_any_selection_is_read_right_however_it_is_split(sample, block, gap, key):
    expected = VALUES
    for axis in reversed(range(4)):
        expected = expected[(slice(None),) * axis + (key[axis],)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(classic, "BLOCK_BYTES", block)
        patch.setattr(classic, "_WORTH_SKIPPING", gap)
        np.testing.assert_array_equal(sample.read("u", key), expected, strict=True)


@pytest.mark.parametrize(("seed", "form"), [(7, FORMATS[1]), (2**40, FORMATS[2])])
def test_the_library_reads_what_was_written_and_committed(tmp_path, seed, form):
    variables = {
        "φ": Variable(DIMS, np.dtype("c8"), {"units": "µm"}),
        "flag": Variable(("x",), np.dtype("i1")),
        "time": Variable(("time",), np.dtype("f8")),
    }
    layout = Layout(dict(zip(DIMS, SHAPE, strict=True)), variables, {"seed": seed, "dt": 0.0, "empty": ""})
    store = ClassicFile.create(tmp_path / "a.nc", layout)
    values = VALUES * (1 - 2j)
    store.write("flag", None, 0, np.arange(7))
    store.write_records(0, {"time": np.array([0.5]), "φ": values[:1]})
    for record in (1, 2):
        store.write("φ", record, 3, values[record, 3:])
        store.write("φ", record, 0, values[record, :3])
        store.write("time", record, 0, np.array([record]))
    store.commit(2)
    store.set_number("dt", 0.25)
    with netCDF4.Dataset(tmp_path / "a.nc", auto_complex=True) as file:
        assert (file.data_model, file.seed, file.dt, file["φ"].units) == (form, seed, 0.25, "µm")
        np.testing.assert_array_equal(file["φ"][:], values[:2])
        np.testing.assert_array_equal(file["time"][:], [0.5, 1])
        np.testing.assert_array_equal(file["flag"][:], np.arange(7))


def test_frames_beyond_four_gigabytes_get_the_wide_format(tmp_path):
    variables = {name: Variable(DIMS, np.dtype("f8")) for name in ("u", "u_t")}
    (tmp_path / "a.nc").write_bytes(header.encode(Layout(dict.fromkeys(DIMS, 2048), variables, {})))
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert (file.data_model, file["u_t"].shape) == (FORMATS[2], (0, 2048, 2048, 2048))
    assert ClassicFile(tmp_path / "a.nc")._record_bytes == 16 * 2048**3


@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_anywhere_is_noticed(tmp_path, form):
    data = write_with_library(tmp_path / "a.nc", form).read_bytes()
    for size in [*range(4, 420, 7), len(data) // 2, len(data) - 1]:
        (tmp_path / "cut.nc").write_bytes(data[:size])
        with pytest.raises(InputError, match="truncated"):
            ClassicFile(tmp_path / "cut.nc")
