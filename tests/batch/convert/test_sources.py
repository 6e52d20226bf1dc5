"""Inputs that change, move, are copied or are bad never give wrong pixels, and cost no other input's work."""

import os
import shutil

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import demosaic
from demosaic import DemosaicError
from demosaic.batch.convert.status import status
from demosaic.pipeline.demosaic import Demosaic
from demosaic.storage.location import Location
from tests.support.cameras import shoot
from tests.support.conversions import OPTIONS, developed, save_mosaic
from tests.support.forms import write_fits
from tests.support.outside import (
    SUFFIXES,
    after_each_write,
    is_published,
    read_levels,
    scrambled,
    stamps,
    stopped_by_full_disk,
)
from tests.support.web import serving

pytestmark = pytest.mark.usefixtures("as_if_large")
OLD, NEW = (scrambled((64, 96), 4096, salt=salt) for salt in (0, 1))


def state(output):
    return status(Location.of(output))["state"]


def tiles_folder(output):
    return (
        output / "0/c"
        if output.suffix == ".zarr"
        else output.parent / f".{output.name}.demosaic/staging/image/tiles/0.0"
    )


def rewrite_chunks(source):
    zarr.open_array(source)[:] = NEW


def replace(source):
    os.rename(source, source.with_name("aside"))
    save_mosaic(source, NEW)


CHANGES = {
    "a zarr is renamed away": ("in.zarr", lambda source: os.rename(source, source.with_name("aside"))),
    "a zarr is replaced": ("in.zarr", replace),
    "a zarr's chunks are rewritten": ("in.zarr", rewrite_chunks),
    "a TIFF is replaced": ("in.tif", replace),
    "an npy is rewritten": ("in.npy", lambda source: save_mosaic(source, NEW)),
}


@pytest.mark.parametrize("suffix", ["zarr", "tif"])
@pytest.mark.parametrize("change", CHANGES)
def test_a_source_that_changes_mid_run_fails_and_leaves_no_wrong_tile(tmp_path, change, suffix):
    (name, act), output, stored = CHANGES[change], tmp_path / f"out.{suffix}", []
    source = save_mosaic(tmp_path / name, OLD)

    def after_the_third_tile(path):
        stored.extend([path] * path.is_relative_to(tiles_folder(output)))
        if len(stored) == 3 and path == stored[-1]:
            act(source)

    with after_each_write(after_the_third_tile):
        metrics = demosaic.convert(source, output, **OPTIONS)
    assert name in metrics["error"].item()
    assert not is_published(output) and state(output) != "complete"

    if (tmp_path / "aside").exists():  # the very same file comes back, so its recorded tiles are trusted
        source.exists() and os.rename(source, tmp_path / "newer")
        os.rename(tmp_path / "aside", source)
        demosaic.convert(source, output, **OPTIONS)
        assert_array_equal(read_levels(output)[0], developed(OLD))
    else:
        with pytest.raises(DemosaicError, match="has changed"):
            demosaic.convert(source, output, **OPTIONS)
        demosaic.convert(source, output, overwrite=True, **OPTIONS)
        assert_array_equal(read_levels(output)[0], developed(NEW))


@pytest.mark.parametrize("has_etags", [True, False])
def test_a_zarr_on_the_web_that_changes_between_runs_is_noticed(tmp_path, has_etags):
    source, output = save_mosaic(tmp_path / "in.zarr", OLD), tmp_path / "out.zarr"
    with serving(tmp_path) as web:
        web.has_etags = has_etags
        demosaic.convert(f"{web.url}/in.zarr", output, **OPTIONS)
        before = stamps(output)
        demosaic.convert(f"{web.url}/in.zarr", output, **OPTIONS)
        assert stamps(output) == before
        zarr.open_array(source)[-1, -1] += 1
        with pytest.raises(DemosaicError, match="has changed"):
            demosaic.convert(f"{web.url}/in.zarr", output, **OPTIONS)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("name", ["in.zarr", "in.tif"])
def test_a_fresh_copy_resumes_and_a_changed_one_is_refused(tmp_path, name, suffix):
    output, altered = tmp_path / f"out.{suffix}", OLD.copy()
    with stopped_by_full_disk(tiles_folder(output), room=10):
        demosaic.convert(save_mosaic(tmp_path / "node1" / name, OLD), output, **OPTIONS)
    shutil.rmtree(tmp_path / "node1")
    kept, written = stamps(tiles_folder(output)), []
    assert status(Location.of(output))["tiles"] == {"in": {"done": 10, "total": 24}}

    altered[::16, ::16] += 1
    with pytest.raises(DemosaicError, match=r"source was .*node1.*--overwrite"):
        demosaic.convert(save_mosaic(tmp_path / "node2" / name, altered), output, **OPTIONS)
    with after_each_write(written.append):
        demosaic.convert(save_mosaic(tmp_path / "node3" / name, OLD), output, **OPTIONS)
    assert len(kept) == 10 and not kept.keys() & set(written)
    assert_array_equal(read_levels(output)[0], developed(OLD))

    before = stamps(output)
    metrics = demosaic.convert(save_mosaic(tmp_path / "node4" / name, OLD), output, **OPTIONS)
    assert stamps(output) == before and "node4" in metrics["source"].item()


def test_a_copy_with_another_header_is_no_copy(tmp_path):
    demosaic.convert(write_fits(tmp_path / "in.fits", OLD, OBJECT="M 31"), tmp_path / "out.fits", **OPTIONS)
    (tmp_path / "in.fits").unlink()
    with pytest.raises(DemosaicError, match="has changed"):
        demosaic.convert(
            write_fits(tmp_path / "in.fits", OLD, OBJECT="M 33"), tmp_path / "out.fits", **OPTIONS
        )


@pytest.mark.parametrize("revised", [None, "stage", "method"])
def test_tiles_of_two_revisions_never_mix_and_every_release_is_recorded(tmp_path, monkeypatch, revised):
    source, output = save_mosaic(tmp_path / "in.npy", OLD), tmp_path / "out.zarr"
    with monkeypatch.context() as earlier, stopped_by_full_disk(output / "0/c", room=10):
        earlier.setattr("demosaic.batch.convert.plan.software_versions", lambda: {"demosaic": "0.0.1"})
        if revised == "stage":
            earlier.setattr(Demosaic, "revision", 0)
        elif revised == "method":
            earlier.setattr(type(demosaic.get_method("malvar")), "revision", 0)
        demosaic.convert(source, output, **OPTIONS)
    before = stamps(output / "0/c")
    metrics = demosaic.convert(source, output, **OPTIONS)
    record = zarr.open_group(output).attrs["demosaic"]
    assert len(before.items() & stamps(output / "0/c").items()) == (0 if revised else 10)
    assert record.get("earlier_software") == (None if revised else [{"demosaic": "0.0.1"}])
    assert ("0.0.1" in metrics.attrs.get("earlier_software", "")) == (not revised)


def test_a_dangling_link_that_sorts_first_fails_alone_on_workers(tmp_path):
    for name in "bc":
        save_mosaic(tmp_path / "in" / f"{name}.tif", OLD)
    (tmp_path / "in/a.tif").symlink_to(tmp_path / "absent.tif")
    metrics = demosaic.convert(tmp_path / "in", tmp_path / "out", workers=1, **OPTIONS)
    assert ["a.tif" in error for error in metrics["error"].values] == [True, False, False]
    assert_array_equal(read_levels(tmp_path / "out/c.zarr")[0], developed(OLD))


@pytest.mark.parametrize("bad", ["a", "b"])
def test_a_file_without_a_needed_fact_fails_alone(tmp_path, bad):
    save_mosaic(tmp_path / f"in/{bad}.tif", OLD)
    shoot(tmp_path / "in" / ("b.dng" if bad == "a" else "a.dng"), OLD)
    metrics = demosaic.convert(tmp_path / "in", tmp_path / "out", white_balance="camera", **OPTIONS)
    assert ["no white balance" in error for error in metrics["error"].values] == [
        name == bad for name in "ab"
    ]
    assert state(tmp_path / "out") == "finished with failures"


def test_an_added_input_with_an_equal_stem_renames_no_earlier_image(tmp_path):
    save_mosaic(tmp_path / "in/b/frame.npy", OLD)
    save_mosaic(tmp_path / "in/other.npy", OLD)
    demosaic.convert(tmp_path / "in", tmp_path / "out", **OPTIONS)
    before = stamps(tmp_path / "out/frame.zarr")
    save_mosaic(tmp_path / "in/a/frame.npy", NEW)
    for _ in range(2):
        metrics = demosaic.convert(tmp_path / "in", tmp_path / "out", **OPTIONS)
        assert metrics["image"].values.tolist() == ["a_frame", "frame", "other"]
    assert stamps(tmp_path / "out/frame.zarr") == before
    assert len(list(tmp_path.glob("out/*frame.zarr"))) == 2
    assert np.array_equal(read_levels(tmp_path / "out/a_frame.zarr")[0], developed(NEW))
