"""The same conversion on each kind of cluster and store."""

import contextlib
import os
import socket
import ssl
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import dask
import distributed
import psutil
import pytest
import xarray as xr
import yaml
import zarr

import demosaic
from demosaic.run.cluster import replacement
from tests.support import services
from tests.support.conversions import (
    COMMAND,
    MID_TILE,
    SETTINGS,
    assert_same_image,
    assert_same_metrics,
    developed,
    finish,
    save_mosaic,
)
from tests.support.outside import read_levels, scrambled
from tests.support.services import LOOPBACK, DaskProcesses, alive, listening_hosts, wait_for


def tasks_run(address):
    def count(dask_worker):
        return dask_worker.state.executed_count

    with distributed.Client(address, set_as_default=False) as client:
        return sum(client.run(count).values())


@pytest.mark.parametrize("named_by", ["variable", "client"])
def test_a_running_scheduler(conversion, undisturbed, dask_cluster, named_by):
    before = tasks_run(dask_cluster.address)
    if named_by == "variable":
        conversion.run(DASK_SCHEDULER_ADDRESS=dask_cluster.address)
    else:
        with distributed.Client(dask_cluster.address, set_as_default=False) as client:
            demosaic.convert(conversion.source, conversion.output, client=client, **SETTINGS)
    assert tasks_run(dask_cluster.address) > before + 4
    conversion.assert_equals(undisturbed)


def test_a_scheduler_with_tls_turns_strangers_away(conversion, undisturbed, profile, tmp_path):
    tls, foreign = (services.make_certificates(tmp_path / name) for name in ("ours", "foreign"))
    with DaskProcesses(tmp_path / "dask", tls) as cluster:
        cluster.add_worker()
        address = cluster.address

        anonymous = ssl.create_default_context(cafile=tls["ca_file"])
        anonymous.check_hostname = False
        link = anonymous.wrap_socket(socket.create_connection((LOOPBACK, urlsplit(address).port)))
        with link, contextlib.suppress(ssl.SSLError, ConnectionError):
            assert not link.recv(1)  # an accepted client is greeted

        untrusted = profile("scheduler-tls", address=address, tls=foreign | {"ca_file": tls["ca_file"]})
        for where in ({"scheduler": address}, {"cluster": untrusted}):
            with pytest.raises(demosaic.DemosaicError, match="TLS needs a certificate"):
                demosaic.convert(conversion.source, conversion.output, worker_timeout=1, **where)
        assert not list(tmp_path.glob("*rgb*"))

        conversion.run("--cluster", profile("scheduler-tls", address=address, tls=tls))
    conversion.assert_equals(undisturbed)


def test_slurm_replaces_jobs_that_end_early_and_leaves_an_empty_queue(
    conversion, undisturbed, profile, tmp_path_factory, monkeypatch
):
    pytest.importorskip("dask_jobqueue")
    pytest.importorskip("cryptography")

    def queue():
        return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()

    options = {"shared_temp_directory": str(conversion.folder)}
    dies_at_first = {"job_script_prologue": ['[ "$SLURM_JOB_ID" != 1 ] || exit 1']}
    path = profile("slurm", options | dies_at_first, adapt={"maximum": 1})
    with services.slurm(tmp_path_factory.mktemp("slurm")) as configuration:
        monkeypatch.setenv("SLURM_CONF", configuration)
        conversion.faults.arm(MID_TILE)
        job = conversion.start("--cluster", path, DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT="1s")
        worker = conversion.stalled_process(job)
        assert queue() == [worker.environ()["SLURM_JOB_ID"]] == ["2"]
        assert worker.environ()["MALLOC_ARENA_MAX"] == "1"
        assert listening_hosts([job, worker, worker.parent()]) == {LOOPBACK}
        subprocess.run(["scancel", "--full", "--signal=KILL", "2"], check=True)
        finish(job)
        wait_for(lambda: not queue())

        monkeypatch.setattr(replacement, "_MOST_FAILED_STARTS", 2)
        monkeypatch.chdir(conversion.folder)
        path = profile("slurm", options | {"job_script_prologue": ["exit 1"]}, adapt={"maximum": 1})
        with (
            dask.config.set({"distributed.deploy.lost-worker-timeout": "100ms"}),
            pytest.raises(demosaic.DemosaicError, match=r"2 batch jobs in a row ended .* the last was 5"),
        ):
            demosaic.convert(conversion.source, conversion.folder / "other.zarr", cluster=path)
    assert "tls://127.0.0.1" in (conversion.folder / "demosaic-logs/demosaic-3.err").read_text()
    assert not list(conversion.folder.glob(".demosaic-tls-*"))
    conversion.assert_equals(undisturbed)


def test_the_slurm_array_example_converts_a_collection(tmp_path, tmp_path_factory, monkeypatch):
    mosaics = {name: scrambled((20, 30), 4096, salt=ord(name)) for name in "abc"}
    for name, pixels in mosaics.items():
        save_mosaic(tmp_path / f"in/{name}.npy", pixels)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    script = Path(__file__).parents[2] / "cluster/slurm-array.sh"
    flags = ["in", "-o", "out", "--pattern", "RGGB", "--method", "malvar"]
    with services.slurm(tmp_path_factory.mktemp("slurm")) as configuration:
        monkeypatch.setenv("SLURM_CONF", configuration)
        submit = ["sbatch", "--wait", "--array=1-2", "--cpus-per-task=1", script, *flags]
        subprocess.run(submit, cwd=tmp_path, check=True, timeout=services.PATIENCE)
    assert xr.open_zarr(tmp_path / "out/metrics.zarr")["image"].values.tolist() == list(mosaics)
    for name, pixels in mosaics.items():
        assert (read_levels(tmp_path / f"out/{name}.zarr")[0] == developed(pixels)).all()


def test_ssh_processes_end_with_a_killed_job_which_then_resumes(conversion, undisturbed, profile, tmp_path):
    tls = services.make_certificates(tmp_path / "tls")
    with services.sshd(tmp_path, conversion.faults.environment) as login:
        path = profile("ssh", {"connect_options": login, "worker_options": {"n_workers": 1}}, tls=tls)
        conversion.faults.arm(MID_TILE)
        job = conversion.start("--cluster", path)
        worker = conversion.stalled_process(job)
        [server] = [parent for parent in worker.parents() if parent in psutil.Process().children()]
        remote = server.children(recursive=True)
        assert server.name() == "sshd"
        assert listening_hosts(remote) == {LOOPBACK}
        job.kill()
        wait_for(lambda: not any(map(alive, remote)))
        assert "Warning" not in conversion.run("--cluster", path)
        wait_for(lambda: not server.children())

        with pytest.raises(demosaic.DemosaicError, match=r"did not start.*/absent/python"):
            broken = profile("ssh", {"connect_options": login, "remote_python": "/absent/python"})
            demosaic.convert(conversion.source, tmp_path / "other.zarr", cluster=broken)
    conversion.assert_equals(undisturbed)


def test_s3_holds_input_output_and_metrics_but_no_credentials(conversion, undisturbed, bucket, dask_cluster):
    fs, root = bucket.resolve()
    fs.put(str(conversion.source), f"{root}/mosaic.zarr", recursive=True)
    manifest = {
        "inputs": f"{bucket}/mosaic.zarr",
        "output": f"{bucket}/rgb.zarr",
        "metrics_output": f"{bucket}/figures/run.zarr",
        "storage_options": dict(bucket.storage_options),
        "scheduler": dask_cluster.address,
        **SETTINGS,
    }
    (conversion.folder / "job.yaml").write_text(yaml.safe_dump(manifest))

    def start():
        return conversion.enter_context(
            services.running([*COMMAND, "run", "job.yaml"], conversion.folder / "log")
        )

    killed = start()
    wait_for(lambda: (bucket / "rgb.zarr/0/.ledger").names() or not alive(killed))
    killed.kill()
    printed = finish(start())

    options = {"storage_options": dict(bucket.storage_options)}
    assert_same_image(zarr.open_group(manifest["output"], mode="r", **options), undisturbed)
    metrics = xr.open_zarr(manifest["metrics_output"], consolidated=False, **options).load()
    assert_same_metrics(metrics, undisturbed)
    records = [fs.cat_file(name).decode() for name in fs.find(root) if name.endswith(".json")]
    everything = "".join([printed, dask_cluster.log.read_text(), str(metrics.to_dict()), *records])
    assert manifest["inputs"] in everything
    assert bucket.storage_options["key"] not in everything
    assert bucket.storage_options["secret"] not in everything


def test_s3_without_credentials_is_refused_before_any_work(conversion, s3_endpoint):
    conversion.output = "s3://bucket/rgb.zarr"
    assert "Error: Unable to locate credentials" in conversion.run(status=2, AWS_ENDPOINT_URL=s3_endpoint)
