"""What a type checker and `help` tell a user of the package."""

import pydoc
import re
from pathlib import Path

import pytest
from mypy import api as mypy

import demosaic
from demosaic.api import keywords, lazy, writing
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.sweep import options as sweep_options

# Each line with an error or a note names a part of it in its comment. No other line may have one.
PROGRAM = """
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

import demosaic


@demosaic.numpy_method(halo=0)
def grey(cfa: np.ndarray, pattern: str) -> np.ndarray:
    return np.dstack([cfa] * 3)


def use(plain: np.ndarray, lazy: da.Array, labelled: xr.DataArray) -> None:
    method: demosaic.Method = demosaic.get_method("fde", w1=0.5)
    reveal_type(demosaic.demosaic(plain, "RGGB", method))  # "numpy.ndarray[
    reveal_type(demosaic.demosaic(np.zeros((4, 4)), "RGGB", grey, dtype="f4"))  # "numpy.ndarray[
    reveal_type(demosaic.demosaic([[1, 2], [3, 4]], "RGGB"))  # "numpy.ndarray[
    reveal_type(demosaic.demosaic(lazy, "RGGB", w1=0.5))  # "dask.array.core.Array"
    reveal_type(demosaic.demosaic(labelled, "RGGB"))  # "xarray.core.dataarray.DataArray"
    reveal_type(demosaic.mosaic(labelled, "RGGB"))  # "xarray.core.dataarray.DataArray"
    reveal_type(demosaic.convert("a", "b"))  # "xarray.core.dataset.Dataset"

    demosaic.sweep("a", Path("b"), method=["fde", grey, method], metric="ssim", border=10, seeds=range(3))
    demosaic.convert(["a"], "b", method=grey, dark=Path("d"), white_balance=(2, 1, 1.5), dtype=np.uint8)
    demosaic.write_image(demosaic.develop(demosaic.open_mosaic("a", bits=12), srgb=True), "b", quality=90)

    demosaic.sweep("a", "b", metrik="ssim")  # Unexpected keyword argument "metrik"
    demosaic.convert("a", "b", tile="large")  # Argument "tile"
    demosaic.open_mosaic("a", srgb=True)  # Unexpected keyword argument "srgb"
    demosaic.develop(labelled, codec="zstd")  # Unexpected keyword argument "codec"
    demosaic.write_image(labelled, "b", method="fde")  # Unexpected keyword argument "method"
    demosaic.convret("a", "b")  # has no attribute "convret"
"""
# With its model, and the model's fields that are named arguments.
FUNCTIONS = {
    "convert": (keywords.ConvertKeywords, ConvertOptions, {"inputs", "output"}),
    "sweep": (keywords.SweepKeywords, sweep_options.SweepOptions, {"references", "output"}),
    "open_mosaic": (keywords.OpenKeywords, lazy.OpeningOptions, {"tile"}),
    "develop": (keywords.DevelopKeywords, lazy._DevelopingOptions, set()),
    "write_image": (keywords.WriteImageKeywords, writing._SavingOptions, set()),
}


def test_mypy_knows_the_options_and_the_results(tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1])  # where `make lint` has left its cache
    (tmp_path / "program.py").write_text(PROGRAM)
    printed, errors, _ = mypy.run([str(tmp_path / "program.py")])
    said = {}
    for number, text in re.findall(r"program\.py:(\d+): (.*)", printed):
        said.setdefault(int(number), text)
    lines = enumerate(PROGRAM.splitlines(), 1)
    expected = {number: line.partition("  # ")[2] for number, line in lines if "  # " in line}
    assert said.keys() == expected.keys(), printed + errors
    assert [said[number] for number, part in expected.items() if part not in said[number]] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_typed_keywords_are_those_that_a_call_takes_and_help_lists_them(name):
    typed, model, named = FUNCTIONS[name]
    taken = model.model_fields.keys() - named
    if name == "sweep":
        taken |= {alias for alias, key in sweep_options._ALIASES.items() if key not in named}
    assert typed.__annotations__.keys() == taken
    listing = pydoc.render_doc(getattr(demosaic, name)).partition("Keyword Args:")[2]
    assert set(re.findall(r"(?m)^ {8}(\w+): \S", listing)) == taken


@pytest.mark.parametrize("name", ["convert", "sweep"])
def test_the_defaults_that_help_states_are_the_true_ones(name):
    typed, model, _ = FUNCTIONS[name]
    stated = {key: re.search(r"Default: (\d+|yes)\.", text) for key, text in keywords.meanings(typed).items()}
    left_to_the_format = ("quality", "chunk")
    stated = {key: found[1] for key, found in stated.items() if found and key not in left_to_the_format}
    given = {"inputs" if name == "convert" else "references": "a", "output": "b"}
    explicit = model.parse(given | {key: text == "yes" or int(text) for key, text in stated.items()})
    assert "tile" in stated and dict(explicit) == dict(model.parse(given))


def test_every_public_name_can_be_imported():
    assert all(hasattr(demosaic, name) for name in demosaic.__all__)
    assert isinstance(demosaic.get_method("fde"), demosaic.Method)
