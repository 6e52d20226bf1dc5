"""HDF5 and netCDF, judged by what xarray and h5py read."""

import itertools
import pickle
import struct

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.core.errors import UnusableFile
from demosaic.core.info import Axis, PixelSize
from demosaic.read.hints import ReadHints
from demosaic.read.readers import open_reference, open_source
from demosaic.storage.location import Location
from tests.support.forms import noise
from tests.support.fuzzing import fuzz, refusals
from tests.support.images import planes_of

STACK = noise(4, 2, 13, 17, bits=12)
SINCE = "milliseconds since 2025-01-01"
FLAVOURS = {
    "netCDF-4": {"engine": "h5netcdf"},
    "classic": {"engine": "scipy", "format": "NETCDF3_CLASSIC"},
    "records": {"engine": "scipy", "format": "NETCDF3_64BIT", "unlimited_dims": ["time"]},
}
each_flavour = pytest.mark.parametrize("flavour", FLAVOURS)


def opened(path, variable=None):
    return pickle.loads(pickle.dumps(open_source(Location.of(path), ReadHints(variable=variable))))


def everything(source):
    return source.read_frames(range(source.frames), *source.info.bounds.slices)


def write_series(path, flavour):
    values = STACK.astype("f4")
    values[1, 0, 5, 5] = np.nan
    coordinates = {"time": ("time", [0, 40, 80, 200], {"units": SINCE}), "lamp": ["uv", "white"]}
    coordinates |= {name: (name, 0.25 * np.arange(n), {"units": "um"}) for name, n in (("y", 13), ("x", 17))}
    coordinates["lat"] = (("y", "x"), np.ones((13, 17)))
    raw = xr.DataArray(values, coordinates, ("time", "lamp", "y", "x"), attrs={"black_level": 64})
    packing = {"dtype": "i2", "scale_factor": 0.125, "add_offset": 2048.0, "_FillValue": -32768}
    dataset = xr.Dataset({"raw": raw}, attrs={"cfa_pattern": "GRBG"})
    dataset.to_netcdf(path, encoding={"raw": packing}, **FLAVOURS[flavour])
    return values


def write_plain(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/data/data", data=STACK, chunks=(2, 1, 8, 8), compression="gzip")


@each_flavour
def test_what_xarray_wrote_comes_through(tmp_path, flavour):
    values = write_series(tmp_path / "a.nc", flavour)
    source = opened(tmp_path / "a.nc")
    assert_array_equal(everything(source), values.reshape(8, 13, 17), strict=True)
    assert_array_equal(source.read(5, slice(3, 11), slice(7, 16)), values[2, 1, 3:11, 7:16])
    assert source.info.axes == (Axis("time", 4, (0, 40, 80, 200), SINCE), Axis("lamp", 2, ("uv", "white")))
    assert source.info.pixel_size == PixelSize(0.25, 0.25, "um") and np.isnan(source.info.nodata)
    assert (source.format, source.sensor.pattern, source.sensor.black_level) == ("netCDF", "GRBG", (64,) * 4)
    (note,) = source.notes
    assert "lat are not kept" in note
    times = xr.decode_cf(demosaic.open_mosaic(tmp_path / "a.nc").to_dataset(name="raw"))["time"]
    assert times.values[-1] == np.datetime64("2025-01-01T00:00:00.200")


@pytest.mark.parametrize(
    ("dimensions", "unlimited"), [("tyx", "t"), ("yx", "y"), ("tyxc", "t"), ("tcyx", "t"), ("cyx", None)]
)
@pytest.mark.parametrize("is_alone", [True, False])
def test_classic_records_in_any_layout(tmp_path, dimensions, unlimited, is_alone):
    values = noise(*({"t": 2, "y": 5, "x": 7, "c": 3}[name] for name in dimensions), bits=15).astype("i2")
    array = xr.DataArray(values, dims=list(dimensions))
    beside = {} if is_alone else {"gain": (dimensions[0], np.ones(len(values), "i1"))}
    records = list(unlimited or "")
    xr.Dataset({"raw": array, **beside}).to_netcdf(tmp_path / "a.nc", engine="scipy", unlimited_dims=records)
    source = (open_reference if "c" in dimensions else open_source)(Location.of(tmp_path / "a.nc"))
    assert_array_equal(everything(source).squeeze(), array.transpose(..., "y", "x", *{"c"} & {*dimensions}))


def test_version_5_has_wide_counts_and_unsigned_samples(tmp_path):
    def name(letter):
        return struct.pack(">q4s", 1, letter)

    nothing, mosaic = struct.pack(">iq", 0, 0), noise(4, 6)
    header = struct.pack(">4sqiq", b"CDF\5", 0, 10, 2) + name(b"y") + struct.pack(">q", 4) + name(b"x")
    header += struct.pack(">q", 6) + nothing + struct.pack(">iq", 11, 1) + name(b"v")
    header += struct.pack(">3q", 2, 0, 1) + nothing + struct.pack(">i2q", 8, 48, 256)
    (tmp_path / "a.nc").write_bytes(header.ljust(256, b"\0") + mosaic.astype(">u2").tobytes())
    assert_array_equal(opened(tmp_path / "a.nc").read_frame(), mosaic, strict=True)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_unsigned_samples_stored_as_signed(tmp_path, engine):
    mosaic = noise(6, 8)
    attributes = {"_Unsigned": "true", "_FillValue": np.int16(-1)}
    array = xr.DataArray(mosaic.view("i2"), {"y": np.arange(6.0) ** 2}, ("y", "x"), attrs=attributes)
    array.to_netcdf(tmp_path / "a.nc", engine=engine)
    source = opened(tmp_path / "a.nc")
    assert_array_equal(source.read_frame(), mosaic, strict=True)
    assert source.info.nodata == 65535
    assert source.info.pixel_size is None and "an even step" in source.notes[0]


@pytest.mark.parametrize("order", ["tzyx", "yxtz", "tyzx"])
@pytest.mark.parametrize("chunks", [None, (2, 2, 2, 2)])
def test_labelled_axes_in_any_order(tmp_path, order, chunks):
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=512) as file:
        stored = STACK.transpose(["tzyx".index(name) for name in order]).astype(">u2")
        dataset = file.create_dataset("raw", data=stored, chunks=chunks, fillvalue=4095)
        dataset.attrs["element_size_um"] = [2.0, 0.5, 0.25]
        for dimension, name in zip(dataset.dims, order, strict=True):
            dimension.label = name
    source = opened(tmp_path / "a.h5")
    assert source.info.axes == (Axis("t", 4), Axis("z", 2)) and source.info.nodata == 4095
    assert source.info.pixel_size == PixelSize(0.5, 0.25, "micrometer")
    window = source.read_frames(range(1, 6), slice(2, 9), slice(5, 17))
    assert_array_equal(window, STACK.reshape(8, 13, 17)[1:6, 2:9, 5:], strict=True)


def test_only_the_chunks_of_a_window_are_decoded(tmp_path):
    write_plain(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["entry/data/data"].id.write_direct_chunk((0, 0, 8, 8), b"torn")
    source = opened(tmp_path / "a.h5")
    assert (source.chunks, source.chunk_frames, source.windowed) == ((8, 8), 4, True)
    assert_array_equal(source.read(0, slice(0, 8), slice(0, 17)), STACK[0, 0, :8])
    with pytest.raises(UnusableFile, match="damaged"):
        source.read_frame()


def test_nexus_names_its_signal_and_axes(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["detector/dark"], file["detector/frames"] = STACK[:, 1], STACK[:, 0]
        file["plot/counts"], file["plot/angle"] = file["detector/frames"], [0.0, 1.5, 3.0, 4.5]
        file["plot/angle"].attrs["units"] = "degree"
        file["plot"].attrs.update(signal="counts", axes=["angle", ".", "."])
        file["plot/loop"] = file["/"]
    source = opened(tmp_path / "a.nxs")
    assert_array_equal(everything(source), STACK[:, 0])
    assert source.info.axes == (Axis("angle", 4, (0, 1.5, 3, 4.5), "degree"),)
    assert "passed over detector/dark (4×13×17)" in source.notes[0]


def test_one_of_several_arrays_must_be_named(tmp_path, command):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Left"], file["right/raw"] = STACK[0]
    convert = (
        "convert",
        "-o",
        tmp_path / "o.tif",
        "--pattern",
        "RGGB",
        "--method",
        "bilinear",
        "--overwrite",
    )
    status, _, err = command(*convert, tmp_path / "a.h5")
    assert status == 2 and "Left (13×17), right/raw (13×17). Name one with --variable" in err
    assert "no image named 'left'" in command("inspect", tmp_path / "a.h5", "--variable", "left")[2]
    (tmp_path / "list.csv").write_text("path,variable\na.h5,Left\n")
    for index, arguments in enumerate([["list.csv"], ["a.h5", "--variable", "/right/raw"]]):
        assert command(*convert, tmp_path / arguments[0], *arguments[1:])[0] == 0
        expected = demosaic.demosaic(STACK[0, index], "RGGB", "bilinear", channel_axis=0)
        assert_array_equal(np.squeeze(planes_of(tmp_path / "o.tif")), expected)


@pytest.mark.parametrize("suffix", ["zarr", "tif", "fits"])
def test_a_remote_series_converts(tmp_path, web, suffix):
    values = write_series(tmp_path / "a.nc", "netCDF-4")
    demosaic.convert(f"{web.url}/a.nc", tmp_path / f"out.{suffix}", method="bilinear", white_level=4095)
    last = np.reshape(planes_of(tmp_path / f"out.{suffix}"), (8, 3, 13, 17))[-1]
    assert_allclose(last, demosaic.demosaic(values[-1, -1], "GRBG", "bilinear", channel_axis=0))


def test_what_lies_elsewhere_or_is_too_large_is_refused(tmp_path):
    write_plain(tmp_path / "other.h5")
    layout = h5py.VirtualLayout(STACK.shape, "u2")
    layout[:] = h5py.VirtualSource("other.h5", "entry/data/data", STACK.shape)
    vast = {"shape": (10**6, 10**6), "dtype": "u1"}

    def with_unknown_filter(file):
        file.create_dataset("a", (8, 8), "u2", compression=31999, allow_unknown_filter=True)

    cases = [
        ("elsewhere (other.h5)", lambda file: file.create_virtual_dataset("a", layout)),
        ("elsewhere (other.h5)", lambda file: file.update(a=h5py.ExternalLink("other.h5", "entry"))),
        (
            "elsewhere (b.raw)",
            lambda file: file.create_dataset("a", (8, 8), "u1", external=[("b.raw", 0, 64)]),
        ),
        ("filter 31999, which is not read", with_unknown_filter),
        ("the limit is", lambda file: file.create_dataset("a", **vast, chunks=(40000, 40000))),
        ("chunks of 2×2", lambda file: file.create_dataset("a", **vast, chunks=(2, 2))),
        ("over 20,000", lambda file: file.update(dict.fromkeys(map(str, range(20001)), h5py.SoftLink("/")))),
        ("no numbers", lambda file: file.update(a=[1, 2, 3], b="text")),
    ]
    paths = [tmp_path / f"{index}.h5" for index in range(len(cases))]
    for path, (_, fill) in zip(paths, cases, strict=True):
        with h5py.File(path, "w") as file:
            fill(file)
    for (words, _), refusal in zip(cases, refusals(*paths), strict=True):
        assert words in refusal


def test_a_truncated_file_is_refused(tmp_path):
    for flavour, share in itertools.product(FLAVOURS, (0.01, 0.1, 0.5)):
        write_series(path := tmp_path / f"{flavour}{share}.nc", flavour)
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(UnusableFile, match=r"truncated|damaged"):
            opened(path)


def test_a_garbled_heap_does_not_hang_the_reader(tmp_path):
    write_series(tmp_path / "a.nc", "netCDF-4")
    data = bytearray((tmp_path / "a.nc").read_bytes())
    first = data.index(b"GCOL") + 16
    data[first : first + 16] = bytes(16)  # free space of no size
    (tmp_path / "a.nc").write_bytes(data)
    (refusal,) = refusals(tmp_path / "a.nc")
    assert "damaged" in refusal and "heap" in refusal


def test_a_damaged_file_is_read_or_refused(tmp_path):
    for flavour in FLAVOURS:
        write_series(tmp_path / f"{flavour}.nc", flavour)
    write_plain(tmp_path / "plain.h5")
    assert 0 < fuzz(sorted(tmp_path.iterdir()), 100) < 1
