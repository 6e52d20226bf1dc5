import os

import pytest
import zarr

from demosaic.storage import fingerprint as module
from demosaic.storage.fingerprint import agrees, fingerprint, is_conclusive, is_unchanged
from demosaic.storage.listing import input_at
from demosaic.storage.location import Location


def fingerprint_of(store, **options):
    return fingerprint(input_at(store), **options)[1]


def fill(store, rows):
    (store / "zarr.json").write(b"{}", durable=False)
    for row in range(rows):
        (store / f"c/{row}/0/0").write(b"before", durable=False)


@pytest.mark.parametrize("kind", ["disk", "s3"])
def test_a_change_beyond_the_first_items_of_a_store_shows(request, tmp_path, monkeypatch, kind):
    for name in ("_FIRST_ITEMS", "_FIRST_REMOTE_LISTINGS", "_BRANCHES"):
        monkeypatch.setattr(module, name, 4)
    store = (request.getfixturevalue("bucket") if kind == "s3" else Location.of(tmp_path)) / "a.zarr"
    fill(store, 6)
    before, quick = fingerprint_of(store), fingerprint_of(store, whole=False)
    assert is_conclusive(before)
    assert not is_conclusive(quick)
    assert is_unchanged(store, True, before)

    (store / "c/5/0/0").write(b"after!")
    assert not agrees(before, fingerprint_of(store))
    assert not is_unchanged(store, True, before)
    assert is_unchanged(store, True, before, whole=False)


def test_the_fingerprints_of_version_1_still_agree(tmp_path, monkeypatch):
    store = Location.of(tmp_path / "a.zarr")
    fill(store, 6)
    for path in (tmp_path / "a.zarr").rglob("*"):
        os.utime(path, (1, 1))
    assert fingerprint_of(store) == "38-9df075944a91b9c66c154b19"
    monkeypatch.setattr(module, "_FIRST_ITEMS", 4)
    assert agrees("2-872e254a12386880fd0b0bcc", fingerprint_of(store))


def test_links_that_lead_in_circles_end(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_FIRST_ITEMS", 4)
    fill(store := Location.of(tmp_path / "a.zarr"), 2)
    for name in ("left", "right"):
        (tmp_path / "a.zarr/c" / name).symlink_to("..")
    assert is_conclusive(fingerprint_of(store))


@pytest.mark.parametrize("folders", [200, 403, 404])
def test_a_store_on_the_web_is_never_known_to_be_unchanged(tmp_path, web, folders):
    zarr.create_array(tmp_path / "a.zarr", shape=(4, 4), dtype="u1")
    web.folder_status = folders
    assert not is_conclusive(fingerprint_of(Location.of(f"{web.url}/a.zarr")))
