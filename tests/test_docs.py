"""Runs each page's `sh` and `python` blocks, in order, in a folder with the files that they assume."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import skimage.data
import tifffile
from astropy.io import fits

import demosaic
from demosaic.batch.convert.options import ConvertOptions

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def folder(tmp_path):
    for name in ("photos", "frames"):
        (tmp_path / name).mkdir()
    for name in ("astronaut", "chelsea", "coffee"):
        rgb = getattr(skimage.data, name)()[100:196, 100:228].copy()
        imagecodecs.imwrite(tmp_path / "photos" / f"{name}.png", rgb)
        cfa = demosaic.mosaic(rgb, "RGGB").astype(np.uint16) * 16
        fits.writeto(tmp_path / "frames" / f"{name}.fits", cfa, fits.Header({"BAYERPAT": "RGGB"}))
    tifffile.imwrite(tmp_path / "frame.tif", cfa)
    for name in ("manifests", "cluster"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") or blocks(p, "python")], ids=lambda page: page.name
)
def test_examples_run(page, folder):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for interpreter, language in [(["bash", "-euo", "pipefail"], "sh"), ([sys.executable], "python")]:
        command = [*interpreter, "-c", "\n".join(blocks(page, language))]
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr


@each_page
def test_commands_that_cannot_run_here_use_real_flags(page):
    import typer

    from demosaic.cli.app import app

    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(
        r"^\$ demosaic (\w+)(.*)", page.read_text().replace("\\\n", ""), re.MULTILINE
    ):
        known = {
            flag for parameter in commands[name].params for flag in parameter.opts + parameter.secondary_opts
        }
        assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= known


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_key_and_method_is_documented():
    keys, methods = ((ROOT / "docs" / name).read_text() for name in ("manifests.md", "methods.md"))
    assert [key for key in ConvertOptions.model_fields if f"`{key}`" not in keys] == []
    assert [name for name in demosaic.list_methods() if f"`{name}`" not in methods] == []
