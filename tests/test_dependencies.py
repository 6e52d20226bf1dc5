"""pyproject.toml declares what the package imports, and a missing extra is named when it is needed."""

import ast
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import demosaic

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
SOURCES = {path: path.read_text() for path in (ROOT / "demosaic").rglob("*.py")}
NODES = [node for text in SOURCES.values() for node in ast.walk(ast.parse(text))]
PROVIDERS = metadata.packages_distributions()


def declared(requirements):
    """The distributions that these name, with those of our own extras that they name."""
    names = set()
    for one in map(Requirement, requirements):
        if one.name == PROJECT["name"]:
            names |= declared([each for extra in one.extras for each in EXTRAS[extra]])
        else:
            names.add(canonicalize_name(one.name))
    return names


def distribution_of(module):
    top = module.partition(".")[0]
    return canonicalize_name(PROVIDERS.get(top, [top])[0])


def imported(nodes):
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    tops = {module.partition(".")[0] for module in modules}
    return set(map(distribution_of, tops - {"demosaic", *sys.stdlib_module_names}))


def test_the_required_libraries_are_just_those_that_are_imported():
    assert imported(NODES) - declared(EXTRAS["all"]) == declared(PROJECT["dependencies"])


def test_no_extra_is_imported_with_a_module():
    at_top = [node for text in SOURCES.values() for node in ast.parse(text).body]
    assert imported(at_top) <= declared(PROJECT["dependencies"])


def test_each_extra_is_named_somewhere_and_holds_what_is_asked_of_it():
    calls = [node for node in NODES if getattr(getattr(node, "func", None), "id", "") == "import_extra"]
    named = {call.args[1].value for call in calls}
    named |= {name for text in SOURCES.values() for name in re.findall(r"dask-demosaic\[([\w-]+)\]", text)}
    for_the_checkout = {"papers", "train", "docs", "dev"}
    assert named == EXTRAS.keys() - for_the_checkout - {"all"}
    assert named <= Requirement(EXTRAS["all"][0]).extras
    for module, extra, _ in (call.args for call in calls if isinstance(call.args[0], ast.Constant)):
        assert distribution_of(module.value) in declared(EXTRAS[extra.value])


@pytest.mark.parametrize(
    ("module", "extra", "options"),
    [
        ("aiohttp", "http", lambda web: {"inputs": f"{web.url}/a.npy"}),
        ("h5netcdf", "netcdf", lambda web: {"metrics_output": "metrics.nc"}),
        ("dask_jobqueue", "hpc", lambda web: {"cluster": ROOT / "cluster/slurm.yaml"}),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, web, module, extra, options):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    np.save("a.npy", np.zeros((8, 8), np.uint8))
    with pytest.raises(demosaic.DemosaicError, match=re.escape(f'pip install "dask-demosaic[{extra}]"')):
        demosaic.convert(**{"inputs": "a.npy", "output": "a.tif", "pattern": "RGGB"} | options(web))
