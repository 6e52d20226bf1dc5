"""`demosaic samples`. The guides' tests check what the samples show."""

import pytest

import demosaic
from demosaic.samples import camera


def test_the_same_files_are_drawn_each_time(command, tmp_path):
    def drawn(folder):
        assert command("samples", folder, "frame", "PHOTOS", "frame")[0] == 0
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}

    first = drawn(tmp_path / "a")
    assert len(first) == 7 and first == drawn(tmp_path / "new/b")


def test_a_slide_may_end_within_a_tile(command, tmp_path):
    command("samples", tmp_path, "slide", "--slide-side", 601)
    slide = demosaic.open_mosaic(tmp_path / "slide.ome.tif")
    assert slide.shape == (601, 601) and slide.attrs["cfa_pattern"] == "RGGB" and slide.values.std() > 20


def test_nothing_is_replaced(command, tmp_path):
    (tmp_path / "frame.tif").write_text("mine")
    (tmp_path / "raws").mkdir()
    status, printed, _ = command("samples", tmp_path, "frame", "raws")
    assert status == 0 and printed.count("exists already") == 2
    assert (tmp_path / "frame.tif").read_text() == "mine" and not any((tmp_path / "raws").iterdir())


def test_a_sample_that_fails_leaves_nothing(command, tmp_path, monkeypatch):
    def fill_the_disk(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(camera, "write_bare_frame", fill_the_disk)
    status, _, error = command("samples", tmp_path, "frame")
    assert status == 2 and "No space left" in error and not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [([".", "frame", "rawz"], "Did you mean 'raws'"), (["memory://samples"], "not to a URL")],
)
def test_a_bad_request_is_refused_before_any_work(command, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    status, _, error = command("samples", *arguments)
    assert status == 2 and words in error and not any(tmp_path.iterdir())
