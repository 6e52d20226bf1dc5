import os

import fsspec
import pytest
import zarr

from demosaic.core.errors import DemosaicError
from demosaic.inputs.discovery import discover
from demosaic.storage.location import Location
from tests.support.forms import noise


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"x")


def names(*inputs, **options):
    return [entry.name for entry in discover([str(one) for one in inputs], {}, **options)]


@pytest.mark.parametrize("remote", [False, True])
def test_a_folder_gives_its_images_and_nothing_else(tmp_path, remote):
    touch(
        tmp_path, "a.TIF", "b [1] é.fits.gz", "c.NEF", "deep/d.ome.tiff", "e.zarr/zarr.json", "store/.zarray"
    )
    touch(tmp_path, ".hidden.tif", "._a.TIF", "c.xmp", "c.JPG", "notes.txt", "log.txt.gz", "Thumbs.db")
    touch(tmp_path, "f.tif.partial", "out.metrics.zarr/zarr.json", "out/a.tif", "store/0.png", ".git/g.png")
    root = f"memory://{tmp_path}" if remote else str(tmp_path)
    if remote:
        fsspec.filesystem("memory").put(str(tmp_path), str(tmp_path), recursive=True)
    expected = ["a", "b [1] é", "c", "d", "e", "store"]
    assert names(root, exclude=[Location.of(f"{root}/out")]) == expected
    assert names(f"{root}/*", exclude=[Location.of(f"{root}/out")]) == expected


def test_globs_take_brackets_literally_where_a_name_has_them(tmp_path):
    touch(
        tmp_path,
        "run [2]/a [1].tif",
        "run [2]/a 1.tif",
        "run [2]/B.TIF",
        "run [2]/x/y/c.tif",
        "run [2]/d.001",
    )
    run = tmp_path / "run [2]"
    assert names(run / "a [1].tif") == ["a [1]"]
    assert names(run / "*.tif") == ["B", "a 1", "a [1]"]
    assert names(run / "[B-C].tif") == ["B"]
    assert names(tmp_path / "**" / "c.*") == ["c"]
    assert names(run / "*.0*") == ["d.001"]


def test_equal_stems_never_collide(tmp_path):
    touch(tmp_path, "a/x.tif", "b/x.tif", "b/x.png", "a_x.tif", "Y.tif", "y.tif", "z.tif", "z.metrics.tif")
    found = names(tmp_path, tmp_path / "z.tif")
    assert len({name.lower() for name in found}) == len(found) == 8
    assert {"a_x", "a_x_2", "b_x_tif", "b_x_png", "z", "z_metrics"} <= set(found)


def test_link_loops_end_and_broken_links_are_left_to_fail_alone(tmp_path):
    touch(tmp_path, "a/x.tif")
    os.symlink(tmp_path, tmp_path / "a/up")
    os.symlink(tmp_path / "gone", tmp_path / "lost.tif")
    assert names(tmp_path) == ["x", "lost"]
    assert names(tmp_path / "**/x.tif") == ["x"]


@pytest.mark.parametrize(
    ("name", "words"), [("a.tif", "does not exist"), ("*.tif", "No image"), ("", "no images")]
)
def test_an_input_that_names_nothing_is_refused(tmp_path, name, words):
    with pytest.raises(DemosaicError, match=words):
        names(tmp_path / name)


def test_a_fingerprint_notices_a_rewritten_chunk(tmp_path):
    array = zarr.create_array(tmp_path / "a.zarr", data=noise(8, 8), chunks=(4, 4), compressors=None)
    os.utime(tmp_path / "a.zarr/c/1/1", (1, 1))
    before = discover([str(tmp_path)])
    assert discover([str(tmp_path)]) == before
    array[4:, 4:] = 7
    assert discover([str(tmp_path)])[0].fingerprint != before[0].fingerprint


LIST = "path,pattern,black_level,white_level\nraw/é 1.tif,RGGB,64.5,4095\nraw/b.tif,,1 2 3 4,\n"


@pytest.mark.parametrize(
    "data",
    [
        LIST.encode(),
        LIST.encode("utf-8-sig"),
        LIST.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        LIST.encode("utf-16-be"),
        LIST.replace("\n", "\r").replace("raw/", "raw\\").encode(),
        ("sep=;\n" + LIST.replace(",", ";").replace("64.5", "64,5")).encode(),
        ("Night of 3 May,,,\n\n" + LIST.replace("\n", "\n,,,\n\n")).encode(),
        LIST.replace("RGGB", " rggb ")
        .replace("path,pattern,black_level", '"File Name", PATTERN ,Black-Level')
        .encode(),
        LIST.replace("é", "e\u0301").encode(),
        LIST.encode("cp1252"),
    ],
    ids=[
        "plain",
        "mark",
        "utf16",
        "unmarked",
        "windows",
        "semicolons",
        "title",
        "case",
        "decomposed",
        "excel",
    ],
)
def test_a_list_is_read_as_people_save_it(tmp_path, data):
    touch(tmp_path, "raw/é 1.tif", "raw/b.tif")
    (tmp_path / "list.CSV").write_bytes(data)
    assert {entry.name: entry.overrides for entry in discover([str(tmp_path / "list.CSV")])} == {
        "é 1": {"pattern": "RGGB", "black_level": 64.5, "white_level": 4095},
        "b": {"black_level": (1, 2, 3, 4)},
    }


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"path,patern\na.tif,RGGB", "line 1: .*Did you mean 'pattern'"),
        (b"path,pattern\n\na.tif,RGBG", "line 3: 'RGBG' is not a Bayer pattern"),
        (b"path;white_level\na.tif;4.095", "could be 4095 or 4.095"),
        (b"path,white_level\na.tif,4,095", "3 cells under 2 headings"),
        (b"path,width\na.tif,2.5", "line 2: The width must be a whole number"),
        (b"path,pattern\n,RGGB", "names no file"),
        (b"path\na.tif\nb.tif", "line 3: .*b.tif does not exist"),
        (b"path\n\xe9.tif", "line 2: .*Save the file as UTF-8"),
        (b"a.tif,RGGB", "no heading"),
        (b"path\n", "lists no files"),
    ],
)
def test_a_fault_in_a_list_names_its_line(tmp_path, data, words):
    touch(tmp_path, "a.tif")
    (tmp_path / "list.csv").write_bytes(data)
    with pytest.raises(DemosaicError, match=words):
        names(tmp_path / "list.csv")
