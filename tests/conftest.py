import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
import zarr

import demosaic
from demosaic.cli import main
from demosaic.run.cluster import Needs
from demosaic.storage import retries
from demosaic.storage.location import Location
from tests.support import services, split
from tests.support.conversions import SETTINGS, SHAPE, Conversion, take_for_large
from tests.support.web import serving

PROFILES = Path(__file__).parents[1] / "cluster"


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    long = split.long_tests()
    for item in items:
        if split.function_of(item.nodeid) in long:
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def data():
    """Finds a folder of DEMOSAIC_DATA, such as data("kodak")."""

    def find(name):
        root = os.environ.get("DEMOSAIC_DATA")
        if root and (Path(root) / name).is_dir():
            return Path(root).resolve() / name
        reason = f"needs {name}/ in the folder that DEMOSAIC_DATA names"
        if os.environ.get("DEMOSAIC_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)

    return find


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs `demosaic ...` in this process, and gives its exit status, output and error text."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["demosaic", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code or 0, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def _nothing_but_loopback(monkeypatch):
    for name in list(os.environ):
        if name.startswith("AWS_") or name == "DASK_SCHEDULER_ADDRESS":
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    monkeypatch.setenv("no_proxy", services.LOOPBACK)


@pytest.fixture
def as_if_large(monkeypatch):
    take_for_large(monkeypatch)


@pytest.fixture
def needs(tmp_path):
    return Needs(True, 2**20, "Lower --tile.", [Location.of(__file__)], Location.of(tmp_path / "out/state"))


@pytest.fixture
def profile(tmp_path):
    """Writes a copy of a profile in cluster/, with some keys and options changed."""

    def write(name, options=None, **changes):
        settings = yaml.safe_load((PROFILES / f"{name}.yaml").read_text()) | changes
        if options:
            settings["options"] |= options
        path = tmp_path / f"{name}.yaml"
        path.write_text(yaml.safe_dump(settings))
        return str(path)

    return write


@pytest.fixture(scope="session")
def dask_cluster(tmp_path_factory):
    """A scheduler and one worker of 2 GiB, as separate processes. Tests leave them as they found them."""
    with services.DaskProcesses(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.add_worker("--memory-limit", "2GiB")
        cluster.wait_for_workers(1)
        yield cluster


@pytest.fixture(scope="session")
def s3_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("s3")


@pytest.fixture(scope="session")
def s3_endpoint(s3_folder):
    with services.s3_server(s3_folder) as endpoint:
        yield endpoint


@pytest.fixture
def s3_requests(s3_folder, s3_endpoint):
    """Gives the verb and the path of each request since it was last called, from the server's log."""
    with open(s3_folder / "moto.log") as log:
        log.read()
        yield lambda: re.findall(r"([A-Z]+) (/\S*) HTTP", log.read())


@pytest.fixture
def bucket(s3_endpoint, tmp_path):
    """An empty bucket, with dummy credentials."""
    options = {"key": "dummy-key-id", "secret": "dummy/secret+value", "endpoint_url": s3_endpoint}
    location = Location.of(f"s3://bucket-{abs(hash(tmp_path))}", options)
    fs, path = location.resolve()
    fs.mkdir(path)
    return location


@pytest.fixture
def web(tmp_path):
    """Serves tmp_path."""
    with serving(tmp_path) as server:
        yield server


@pytest.fixture
def short_delays(monkeypatch):
    monkeypatch.setattr(retries, "RETRY_DELAYS", (0.001,) * len(retries.RETRY_DELAYS))


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The finished conversion that every other one must equal."""
    folder = tmp_path_factory.mktemp("undisturbed")
    pixels = np.random.default_rng(0).integers(0, 256, SHAPE, np.uint8)
    pixels[:600, :600] = 0  # a black tile, which must not pass for an unwritten one
    source = folder / "mosaic.zarr"
    zarr.create_array(source, data=pixels, chunks=(1000, 1000), attributes={"cfa_pattern": "GRBG"})
    with Conversion(source, folder) as conversion:
        demosaic.convert(source, conversion.output, **SETTINGS)
    whole = demosaic.demosaic(pixels, "GRBG", SETTINGS["method"], channel_axis=0)
    assert np.array_equal(zarr.open_array(conversion.output / "0", mode="r")[:], whole)
    return conversion


@pytest.fixture
def conversion(undisturbed, tmp_path):
    with Conversion(undisturbed.source, tmp_path) as conversion:
        yield conversion
    shutil.rmtree(conversion.output, ignore_errors=True)
