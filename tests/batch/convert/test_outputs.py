"""What is at an output is never stale or silently damaged, and what a user put there is never lost."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import demosaic
from demosaic import DemosaicError
from demosaic.batch.convert.status import status
from demosaic.storage.datasets import read_dataset
from demosaic.storage.location import Location
from tests.support.conversions import OPTIONS, developed, save_mosaic
from tests.support.outside import SUFFIXES, after_each_write, read_levels, scrambled, stamps

pytestmark = pytest.mark.usefixtures("as_if_large")
MOSAIC = scrambled((64, 96), 4096)


@pytest.fixture
def source(tmp_path):
    return save_mosaic(tmp_path / "in.npy", MOSAIC)


@pytest.fixture
def folder(tmp_path):
    for number in range(6):
        save_mosaic(tmp_path / f"in/{number}.npy", MOSAIC[:16, :16] + number)
    return tmp_path / "in"


def state(output, verify=False):
    return status(Location.of(output), verify)["state"]


def interrupted_after(name):
    """As if by Ctrl-C, just after a file whose path ends with `name` has been written."""

    def interrupt(path):
        if path.match(name):
            raise KeyboardInterrupt

    return after_each_write(interrupt)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_overwrite_that_is_repeated_makes_every_image_again(folder, tmp_path, suffix):
    out, options = tmp_path / "out", {**OPTIONS, "format": suffix}
    demosaic.convert(folder, out, **options)
    before = [stamps(out / f"{number}.{suffix}") for number in range(6)]
    with (
        interrupted_after("1.zarr/0/zarr.json" if suffix == "zarr" else f"1.{suffix}"),
        pytest.raises(KeyboardInterrupt),
    ):
        demosaic.convert(folder, out, overwrite=True, **options)
    assert state(out) == "interrupted"
    demosaic.convert(folder, out, overwrite=True, **options)
    assert state(out, verify=True) == "complete"
    assert not any(
        old.items() & stamps(out / f"{number}.{suffix}").items() for number, old in enumerate(before)
    )


@pytest.mark.parametrize("then", [{}, {"overwrite": True}], ids=["plainly", "with overwrite"])
@pytest.mark.parametrize("point", ["job.json", "tiles/*/3", "out.tif"])
def test_an_interrupted_overwrite_of_a_tiff_can_always_be_finished(source, tmp_path, point, then):
    out = tmp_path / "out.tif"
    demosaic.convert(source, out, **OPTIONS)
    save_mosaic(source, MOSAIC[::-1])
    with interrupted_after(point), pytest.raises(KeyboardInterrupt):
        demosaic.convert(source, out, overwrite=True, **OPTIONS)
    assert state(out) == "interrupted"
    demosaic.convert(source, out, **then, **OPTIONS)
    assert state(out, verify=True) == "complete"
    assert_array_equal(read_levels(out)[0], developed(MOSAIC[::-1]))


@pytest.mark.parametrize(("before", "after"), [(5, 3), (3, 1), (1, 3)])
def test_no_png_of_a_longer_stack_stays_behind(tmp_path, before, after):
    out = tmp_path / "out"
    for frames in (before, after):
        source = save_mosaic(tmp_path / "in.npy", np.stack([MOSAIC[:8, :8]] * frames))
        demosaic.convert(source, out, format="png", overwrite=True, **OPTIONS)
    expected = ["in.png"] if after == 1 else [f"in.frames/{frame:06d}.png" for frame in range(after)]
    assert sorted(path.relative_to(out).as_posix() for path in out.rglob("*.png")) == expected


LOSSES = {
    "a chunk": ("zarr", lambda out: (out / "0/c/0/1/2").unlink()),
    "a coarser chunk": ("zarr", lambda out: (out / "1/c/0/0/1").unlink()),
    "the end of a chunk": ("zarr", lambda out: os.truncate(out / "0/c/0/1/2", 100)),
    "level 0": ("zarr", lambda out: shutil.rmtree(out / "0")),
    "an array's metadata": ("zarr", lambda out: (out / "1/zarr.json").unlink()),
    **{
        f"the end of a {each}": (each, lambda out: os.truncate(out, out.stat().st_size - 3000))
        for each in SUFFIXES[1:]
    },
}


@pytest.mark.parametrize("loss", LOSSES)
def test_status_sees_a_loss_and_a_rerun_repairs_it(source, tmp_path, command, loss):
    suffix, lose = LOSSES[loss]
    out, written = tmp_path / f"out.{suffix}", []
    demosaic.convert(source, out, **OPTIONS)
    sound = read_levels(out)
    lose(out)
    assert state(out) == "damaged" and command("status", out, "--verify")[0] == 1
    with after_each_write(written.append):
        demosaic.convert(source, out, **OPTIONS)
    assert state(out, verify=True) == "complete"
    for found, expected in zip(read_levels(out), sound, strict=True):
        assert_array_equal(found, expected)
    if "chunk" in loss:
        assert sum("/c/" in path.as_posix() and out in path.parents for path in written) == 1


@pytest.mark.parametrize(("suffix", "chunk"), [*((each, None) for each in SUFFIXES), ("zarr", 8)])
def test_verify_finds_zeroed_bytes(source, tmp_path, command, suffix, chunk):
    out = tmp_path / f"out.{suffix}"
    demosaic.convert(source, out, chunk=chunk, **OPTIONS)
    assert command("status", out, "--verify")[0] == 0
    spoilt = out / "0/c/0/1/2" if suffix == "zarr" else out
    with spoilt.open("r+b") as file:
        file.seek(spoilt.stat().st_size // 2)
        file.write(bytes(64))
    code, printed, _ = command("status", out, "--verify")
    assert code == 1 and f"{spoilt} fails its checksum" in printed
    if suffix == "zarr":
        with pytest.raises(ValueError, match="checksum"):
            read_levels(out)
        assert state(shutil.copytree(out, tmp_path / "moved.zarr"), verify=True) == "damaged"
    spoilt.unlink()
    demosaic.convert(source, out, chunk=chunk, **OPTIONS)
    assert_array_equal(read_levels(out)[0], developed(MOSAIC))


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out"])
def test_a_job_that_names_an_output_through_a_link_meets_the_other(source, tmp_path, name):
    out, link, refusals = tmp_path / "real" / name, tmp_path / name.replace("out", "link"), []
    demosaic.convert(source, out, **OPTIONS)
    link.symlink_to(out)

    def intrude(path):
        if path.match("*.0/0.json") and not refusals:
            with pytest.raises(DemosaicError) as refusal:
                demosaic.convert(source, link, overwrite=True, **OPTIONS)
            refusals.append(str(refusal.value))

    with after_each_write(intrude):
        demosaic.convert(source, out, overwrite=True, **OPTIONS)
    assert "Another job" in refusals[0]
    assert state(link) == "complete"


def test_overwrite_spares_a_users_numbered_folder_and_attribute(source, tmp_path):
    out = tmp_path / "out.zarr"
    demosaic.convert(source, out, **OPTIONS)
    zarr.open_group(out).attrs["slide"] = "B7"
    zarr.create_array(out / "2024", data=np.arange(5))
    (out / "0/notes.txt").write_text("mine")
    demosaic.convert(source, out, overwrite=True, pyramid=False, **OPTIONS)
    assert sorted(path.name for path in out.iterdir()) == ["0", "2024", "zarr.json"]
    assert_array_equal(zarr.open_array(out / "2024"), np.arange(5))
    assert (out / "0/notes.txt").exists() and zarr.open_group(out).attrs["slide"] == "B7"


@pytest.mark.parametrize("torn", ["out.zarr/zarr.json", "out.metrics.zarr/zarr.json"])
@pytest.mark.parametrize("has_state", [True, False])
def test_overwrite_replaces_an_empty_zarr_json(source, tmp_path, torn, has_state):
    out = tmp_path / "out.zarr"
    demosaic.convert(source, out, **OPTIONS)
    (tmp_path / torn).write_bytes(b"")
    if not has_state:
        shutil.rmtree(tmp_path / ".out.zarr.demosaic")
    demosaic.convert(source, out, overwrite=True, **OPTIONS)
    assert_array_equal(read_levels(out)[0], developed(MOSAIC))
    assert xr.open_zarr(tmp_path / "out.metrics.zarr").sizes["tile"] == 24


def add_grades(path):
    grades = xr.Dataset({"grade": ("image", np.arange(6.0))}, attrs={"graded": "twice"})
    if path.suffix == ".zarr":
        grades.assign_attrs(xr.open_zarr(path).attrs).to_zarr(path, mode="a", consolidated=False)
    elif path.suffix == ".nc":
        grades.to_netcdf(path, mode="a")
    else:
        pd.read_csv(path, dtype=str).assign(grade=grades["grade"].values).to_csv(path, index=False)


@pytest.mark.parametrize("name", ["m.zarr", "m.nc", "m.csv"])
def test_a_variable_that_the_user_added_survives_reruns(folder, tmp_path, name):
    def run():
        return demosaic.convert(folder, tmp_path / "out", metrics_output=tmp_path / name, **OPTIONS)

    run()
    add_grades(tmp_path / name)
    save_mosaic(folder / "2b.npy", MOSAIC)
    with interrupted_after("2b.zarr/zarr.json"), pytest.raises(KeyboardInterrupt):
        run()
    for metrics in (run(), read_dataset(Location.of(tmp_path / name))):
        assert_array_equal(metrics["grade"], [0, 1, 2, np.nan, 3, 4, 5])
        assert name == "m.csv" or metrics.attrs["graded"] == "twice"

    (folder / "4.npy").unlink()
    metrics = run()
    assert_array_equal(metrics["grade"], [0, 1, 2, np.nan, 3, 5])
    assert xr.open_zarr(metrics.attrs["set_aside"])["grade"].sel(image="4") == 4


def test_a_csv_has_one_row_for_each_image(folder, tmp_path):
    save_mosaic(folder / "large.npy", MOSAIC)
    metrics = demosaic.convert(folder, tmp_path / "out", metrics_output=tmp_path / "m.csv", **OPTIONS)
    table = pd.read_csv(tmp_path / "m.csv", dtype={"image": str})
    assert table["image"].tolist() == [*"012345", "large"]
    np.testing.assert_allclose(table["channel_mean_G"], metrics["channel_mean"].sel(channel="G"))
    assert len(pd.read_csv(tmp_path / "m.csv.tile.csv")) == 6 + 24
    xr.testing.assert_identical(read_dataset(Location.of(tmp_path / "m.csv")), metrics)


def test_small_images_cost_about_a_file_each(tmp_path):
    for number in range(200):
        save_mosaic(tmp_path / f"in/{number}.npy", MOSAIC[:8, :8])
    demosaic.convert(
        tmp_path / "in", tmp_path / "out", format="png", metrics_output=tmp_path / "m.nc", **OPTIONS
    )
    assert 200 < len(stamps(tmp_path / "out")) < 230


def test_the_parts_of_an_array_share_one_folder_and_one_dataset(folder, tmp_path, command):
    out = tmp_path / "out"
    first = demosaic.convert(folder, out, part="2/4", **OPTIONS)
    assert first["image"].values.tolist() == ["1", "5"] and first.attrs["pending"] == 4
    found = json.loads(command("status", out, "--json")[1])
    assert (found["state"], found["done"], found["total"]) == ("interrupted", 2, 6)
    for number in (4, 1, 3):
        demosaic.convert(folder, out, part=f"{number}/4", **OPTIONS)
    assert state(out) == "complete"
    assert xr.open_zarr(out / "metrics.zarr")["image"].values.tolist() == list("012345")
    before = stamps(out / "1.zarr")
    demosaic.convert(folder, out, **OPTIONS)
    assert stamps(out / "1.zarr") == before and state(out) == "complete"
    with pytest.raises(DemosaicError, match="K from 1 to N"):
        demosaic.convert(folder, out, part="0/4", **OPTIONS)


def test_what_a_killed_job_half_wrote_in_its_state_is_removed(tmp_path):
    (tmp_path / "in").mkdir()
    for name in "ab":
        np.save(tmp_path / "in" / f"{name}.npy", np.zeros((4, 4), np.uint8))
        demosaic.convert(tmp_path / "in", tmp_path / "out", pattern="RGGB", method="fast")
        left = list(tmp_path.rglob("*.partial"))
        for stray in ("journal/1-a-0-1.json", "job.json"):
            (tmp_path / "out/.demosaic" / f"{stray}.0123abcd.partial").touch()
    assert not left
