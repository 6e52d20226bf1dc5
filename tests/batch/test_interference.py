"""A job whose chunks or claim are taken from under it stops, and publishes nothing."""

import shutil

import numpy as np
import pytest

import demosaic
from tests.support.outside import (
    SUFFIXES,
    after_each_write,
    command,
    install_method,
    is_published,
    on_one_core,
    read_levels,
    scrambled,
)

OPTIONS = {"pattern": "RGGB", "method": "malvar", "tile": 16}
MOSAIC = scrambled((32, 48), 4096)
TILES = 6

# Deletes the claim while it works on the last pixel, which alone is white.
USURPER = """
import shutil
from pathlib import Path

import numpy as np

import demosaic


@demosaic.numpy_method(halo=2, seconds_per_megapixel={seconds})
def usurper(cfa, pattern):
    if cfa.max() > 254:
        for claims in list(Path().rglob("claims")):
            shutil.rmtree(claims)
        Path("deleted").touch()
    return np.dstack([cfa] * 3)
"""


@pytest.fixture
def source(tmp_path):
    np.save(tmp_path / "mosaic.npy", MOSAIC)
    return tmp_path / "mosaic.npy"


def check_a_rerun_mends(source, output):
    demosaic.convert(source, output, **OPTIONS)
    expected = demosaic.demosaic(MOSAIC, "RGGB", "malvar", channel_axis=0)
    np.testing.assert_array_equal(read_levels(output)[0], expected)


@pytest.mark.parametrize("damage", ["deleted", "cut short"])
def test_a_chunk_that_is_lost_mid_job_is_noticed(source, tmp_path, damage):
    output, chunks = tmp_path / "out.zarr", []

    def damage_the_first_after_the_last(path):
        if path.is_relative_to(output / "0/c"):
            chunks.append(path)
            if len(chunks) == TILES and damage == "deleted":
                chunks[0].unlink()
            elif len(chunks) == TILES:
                chunks[0].write_bytes(chunks[0].read_bytes()[:-5])

    with after_each_write(damage_the_first_after_the_last), pytest.raises(demosaic.JobStopped):
        demosaic.convert(source, output, **OPTIONS)
    assert not is_published(output)
    check_a_rerun_mends(source, output)


@pytest.mark.parametrize("stored", [1, 3, TILES])
def test_no_chunk_is_stored_once_the_claim_is_gone(source, tmp_path, stored):
    output, chunks = tmp_path / "out.zarr", []

    def delete_the_claim(path):
        if path.is_relative_to(output / "0/c"):
            chunks.append(path)
            if len(chunks) == stored:
                shutil.rmtree(tmp_path / ".out.zarr.demosaic/claims")

    with after_each_write(delete_the_claim), pytest.raises(demosaic.JobStopped, match="no longer holds"):
        demosaic.convert(source, output, **OPTIONS)
    assert len(chunks) == stored
    assert not is_published(output)
    assert not (tmp_path / "out.metrics.zarr").exists()
    check_a_rerun_mends(source, output)


@pytest.mark.parametrize("seconds", [0.01, 1e5], ids=["one task", "many tasks"])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_nothing_is_published_once_the_claim_is_gone(tmp_path, suffix, seconds):
    install_method(tmp_path, "usurper", USURPER.format(seconds=seconds))
    mosaic = MOSAIC.copy()
    mosaic[-1, -1] = 65535
    np.save(tmp_path / "mosaic.npy", mosaic)
    flags = "--pattern RGGB --white-level 65535 --method usurper --tile 16 --preview"
    with on_one_core():
        result = command("convert", "mosaic.npy", "-o", f"out.{suffix}", *flags.split(), cwd=tmp_path)
    assert (tmp_path / "deleted").exists(), result.stderr
    assert result.returncode == 1 and "no longer holds" in result.stderr
    assert not is_published(tmp_path / f"out.{suffix}")
    assert not [*tmp_path.glob("*.metrics.zarr"), *tmp_path.glob("*.preview.png")]


def test_a_sweep_publishes_nothing_once_the_claim_is_gone(tmp_path):
    install_method(tmp_path, "usurper", USURPER.format(seconds=0.01))
    np.save(tmp_path / "white.npy", np.full((32, 32, 3), 255, "uint8"))
    result = command("sweep", "white.npy", "-o", "out.zarr", "--method", "usurper", cwd=tmp_path)
    assert (tmp_path / "deleted").exists(), result.stderr
    assert result.returncode == 1 and "no longer holds" in result.stderr
    assert not (tmp_path / "out.zarr/zarr.json").exists()
