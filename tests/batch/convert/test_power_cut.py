"""Wherever the power fails, what is left is never wrong, and a rerun repeats only the latest work."""

import sys

import pytest
from numpy.testing import assert_array_equal

import demosaic
from demosaic.batch.convert.status import status
from demosaic.storage.datasets import read_dataset
from demosaic.storage.location import Location
from tests.support.conversions import OPTIONS, developed, save_mosaic, take_for_large
from tests.support.images import planes_of
from tests.support.outside import after_each_write, is_published, scrambled
from tests.support.power import Disk

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the disk's model needs /proc")
OLD, NEW = (scrambled((32, 48), 4096, salt=salt) for salt in (0, 1))
TILES = 6


def is_full_resolution(path):
    return any(part in path.as_posix() for part in ("out.zarr/0/c/", "/tiles/0."))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("suffix", ["zarr", "tif"])
def test_a_power_cut_loses_only_recent_work(tmp_path, monkeypatch, suffix, overwrite):
    take_for_large(monkeypatch, in_many_tasks=True)
    source, out, metrics = tmp_path / "in.npy", tmp_path / f"disk/out.{suffix}", tmp_path / "disk/m.csv"
    out.parent.mkdir()

    def run(**more):
        written = []
        with after_each_write(written.append):
            demosaic.convert(source, out, metrics_output=metrics, **OPTIONS, **more)
        return sum(map(is_full_resolution, written))

    if overwrite:
        save_mosaic(source, OLD)
        run()
    save_mosaic(source, NEW)
    begun, progress = set(), []

    def is_of_interest(path):
        """All but the middle tiles, which are like the others."""
        begun.update([path] * (is_full_resolution(path) and path.suffix == ".partial"))
        progress.extend([len(begun)] * (wanted := len(begun) not in (2, 3, 5)))
        return wanted

    with Disk(out.parent, is_of_interest) as disk:
        demosaic.convert(source, out, metrics_output=metrics, overwrite=overwrite, **OPTIONS)
        disk.cut()
    *cuts, after_the_job = disk.cuts
    assert len(cuts) > 30

    seen = []
    for tree, tiles in ((tree, tiles) for cut, tiles in zip(cuts, progress, strict=True) for tree in cut):
        if (state := without_partials(tree)) in seen:
            continue
        seen.append(state)
        disk.restore(tree)
        if is_published(out):
            found = planes_of(out).tolist()
            assert found in [developed(each).tolist() for each in (NEW, *[OLD] * overwrite)]
        was_complete = (status(Location.of(out), verify=True) or {}).get("state") == "complete"
        assert not was_complete or (is_published(out) and metrics.exists())
        assert run(overwrite=overwrite and not (was_complete and tiles)) <= TILES - max(0, tiles - 1)
        assert_array_equal(planes_of(out), developed(NEW))
        assert status(Location.of(out), verify=True)["state"] == "complete"

    for tree in after_the_job:
        disk.restore(tree)
        assert status(Location.of(out), verify=True)["state"] == "complete"
        assert read_dataset(Location.of(metrics)).sizes["tile"] == TILES
        assert run() == 0


def without_partials(tree):
    if isinstance(tree, bytes):
        return tree
    return {name: without_partials(each) for name, each in tree.items() if not name.endswith(".partial")}
