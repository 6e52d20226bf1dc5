"""The README and each guide, followed in an empty folder, give the results that they promise."""

import re

import numpy as np
import pytest
import tifffile
import yaml
import zarr
from astropy.io import fits
from PIL import Image
from scipy import ndimage

import demosaic
from demosaic.run.cluster.profile import load_profile
from demosaic.samples.scenes import balloons
from jobs.manual_examples import DOCS, ROOT, blocks, run_examples

GUIDES = DOCS / "guides"


def test_the_readme(tmp_path):
    printed = run_examples(ROOT / "README.md", tmp_path)
    assert len(list(tmp_path.glob("pictures/*.jpg"))) == 4
    assert float(re.search(r"([\d.]+) dB\n$", printed)[1]) > 35


def test_raws_become_upright_pictures_in_the_scenes_colours(tmp_path):
    run_examples(GUIDES / "raws.md", tmp_path)
    for name, shape, seed in [("tall", (720, 480), 2), ("later", (480, 720), 1)]:
        picture = np.asarray(Image.open(tmp_path / f"pictures/{name}.jpg"))
        error = ndimage.uniform_filter(picture.astype(float) - balloons(shape, seed), (8, 8, 1))
        assert np.median(np.abs(error)) < 1  # level, apart from the noise and the fence's false colour
    grainy, smooth = (
        np.std(np.asarray(Image.open(tmp_path / name), float) - balloons((480, 720), 3))
        for name in ("pictures/dusk.jpg", "smooth.jpg")
    )
    assert smooth < 0.6 * grainy
    editable = tifffile.imread(tmp_path / "editable/tall.tif")
    assert (editable.shape, editable.dtype) == ((720, 480, 3), np.uint16)


def test_the_night_comes_out_even_and_without_hot_pixels(tmp_path):
    def sky_and_specks(name):
        """The sky at the glow and in each corner, and how many hot pixels outshine their neighbours."""
        image = fits.getdata(tmp_path / name).astype(float)
        places = [(260, 560), (0, 0), (0, 560), (360, 0), (360, 560)]
        sky = [np.median(image[:, y : y + 40, x : x + 40]) for y, x in places]
        stands_out = (image > 2 * ndimage.median_filter(image, (1, 3, 3))).any(axis=0)
        return sky, stands_out[fits.getdata(tmp_path / "night/darks/dark1.fits") > 2000].sum()

    run_examples(GUIDES / "night.md", tmp_path)
    (plain_sky, plain_specks), (sky, specks) = map(sky_and_specks, ("plain.fits", "stack.fits"))
    assert np.ptp(plain_sky) > 200 and plain_specks > 200
    assert sky == pytest.approx([254] * 5, abs=3) and specks == 0
    assert fits.getheader(tmp_path / "stack.fits")["CRVAL1"] == 180


def test_the_slide_has_its_trials_pixels_and_its_scale(tmp_path):
    run_examples(GUIDES / "slide.md", tmp_path)
    image, trial = zarr.open_group(tmp_path / "slide.zarr", mode="r"), tifffile.imread(tmp_path / "trial.tif")
    assert trial.std() > 30
    np.testing.assert_array_equal(np.moveaxis(image["0"][:, 1800:2200, 1800:2400], 0, -1), trial)
    full = image.attrs["ome"]["multiscales"][0]["datasets"][0]
    assert full["coordinateTransformations"][0]["scale"][-2:] == [0.25, 0.25]


def test_the_slides_profile_for_slurm_is_valid(tmp_path):
    (text,) = blocks(GUIDES / "slide.md", "yaml")
    (tmp_path / "slurm.yaml").write_text(text)
    assert load_profile(str(tmp_path / "slurm.yaml")).options == yaml.safe_load(text)["options"]


def test_the_papers_table_is_the_one_in_the_guide(tmp_path):
    def rows(path):
        """Without the time, which comes last."""
        return re.findall(r"(?m)^\| \d (?:\|[^|\n]*){5}\|", path.read_text())

    run_examples(GUIDES / "paper.md", tmp_path)
    tuning = demosaic.open_sweep(tmp_path / "tuning.zarr").cpsnr.mean("image")
    assert tuning.idxmax("variant").item() == "median(radius=1,share=0.5)"
    assert rows(tmp_path / "table.md") == rows(GUIDES / "paper.md") != []
    assert "median(share=0.5)" in (tmp_path / "table.tex").read_text()
