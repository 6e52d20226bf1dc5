"""The jobs behind `linear` and `mixture` run, at tiny sizes."""

import re

import imagecodecs
import numpy as np
import skimage.data

from demosaic.methods.mixture_model import PATCH, Model
from tests.jobs.test_jobs import run


def test_the_benchmark_gives_a_ratio_to_markesteijn_and_a_job_s_memory():
    printed = run("bench_patterns.py", "--side", 516, "--seconds", 0)
    assert len(re.findall(r"(?m)^(linear|mixture|joint) .*\dx Markesteijn$", printed)) == 3
    assert "largest process" in printed


def test_the_fit_learns_from_its_references_and_its_seed_decides_it(tmp_path):
    for name in ("astronaut", "coffee"):
        imagecodecs.imwrite(tmp_path / f"{name}.png", getattr(skimage.data, name)())
    files = [tmp_path / f"{name}.npz" for name in "abc"]
    for file, seed in zip(files, (1, 1, 2), strict=True):
        run("fit_mixture.py", tmp_path, file, "--patches", 3000, "--rounds", 1, "--seed", seed)
    first, again, other = (Model.load(file).covariances for file in files)
    assert np.array_equal(first, again) and not np.allclose(first, other)
    # In photographs, a pixel's red goes with its green.
    assert np.diagonal(first, PATCH**2, axis1=1, axis2=2).mean() > 0.5


def test_the_table_of_stars_shows_faint_ones_flattened_and_bright_ones_kept():
    rows = re.findall(r"\| (Flux|Peak) \|(.*)", run("faint_stars.py", "mixture", "--across", 6))
    plain_flux, _, _, peak = ([int(one) for one in re.findall(r"(\d+)%", row)] for _, row in rows)
    assert set(plain_flux) == {100}
    assert peak[0] < 50 and peak[-1] > 95
