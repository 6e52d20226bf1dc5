"""One job over three hosts that share nothing but a network, with TLS, and with S3 as the store."""

import re
import sys

import pytest
import xarray as xr
import zarr

from tests.support import services
from tests.support.conversions import COMMAND, SETTINGS, assert_same_image, assert_same_metrics, finish
from tests.support.hosts import Hosts
from tests.support.services import alive, wait_for

UPLOAD = "import s3fs, sys; s3 = s3fs.S3FileSystem(); s3.mkdir('data'); s3.put(sys.argv[1], 'data/', True)"
DOWNLOAD = "import s3fs, sys; s3fs.S3FileSystem().get('data/', sys.argv[1], True)"


def test_a_host_that_is_cut_off_costs_only_its_own_tasks(undisturbed, profile, tmp_path):
    pytest.importorskip("moto")
    tls = services.make_certificates(tmp_path / "tls")
    with Hosts(tmp_path, 3) as hosts:
        head, _, doomed = hosts.addresses
        environment = {
            "AWS_ENDPOINT_URL": f"http://{head}:9000",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s",  # the least that dask takes
        }

        def python(host, name, *arguments):
            return hosts.start(host, name, [sys.executable, *arguments], **environment)

        def dask(host, role, *arguments):
            flags = ["--protocol", "tls", "--tls-ca-file", tls["ca_file"], "--tls-cert", tls["cert"]]
            flags += ["--tls-key", tls["key"], "--host", hosts.addresses[host]]
            flags += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            return python(host, f"{role}{host}", "-m", "dask", role, *arguments, *flags)

        def said(process, pattern):
            assert alive(process), process.log.read_text()
            return re.findall(pattern, process.log.read_text())

        store = python(0, "store", "-m", "moto.server", "-H", head, "-p", 9000)
        scheduler, address = dask(0, "scheduler", "--port", 8786), f"tls://{head}:8786"
        workers = [dask(host, "worker", address, "--no-nanny", "--nthreads", 1) for host in range(3)]
        wait_for(lambda: said(store, "Running on"))
        finish(python(1, "upload", "-c", UPLOAD, undisturbed.source))
        wait_for(lambda: all(said(worker, "Registered to: +tls://") for worker in workers))

        settings = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
        cluster = profile("scheduler-tls", address=address, tls=tls)
        command = ["convert", "s3://data/mosaic.zarr", "-o", "s3://data/rgb.zarr", "--cluster", cluster]
        job = hosts.start(1, "job", [*COMMAND, *command, *settings], **environment)
        tile_writers = r"(\S+) - - .*PUT /data/rgb.zarr/0/c/"
        wait_for(lambda: doomed in said(store, tile_writers) or not alive(job))
        hosts.cut_off(2)
        finish(job)

        assert said(scheduler, rf"Remove worker.*{doomed}")
        assert set(said(store, tile_writers)) == set(hosts.addresses)
        finish(python(1, "download", "-c", DOWNLOAD, f"{tmp_path}/result/"))
    assert not list(hosts.disk.iterdir())
    assert_same_image(zarr.open_group(tmp_path / "result/rgb.zarr", mode="r"), undisturbed)
    assert_same_metrics(xr.open_zarr(tmp_path / "result/rgb.metrics.zarr", consolidated=False), undisturbed)
