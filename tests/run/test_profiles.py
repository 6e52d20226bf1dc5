import ast
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
import yaml

from demosaic import DemosaicError, __version__
from demosaic.batch.options import JobOptions
from demosaic.core import machine
from demosaic.run.cluster import connect, expected_slots
from demosaic.run.cluster.profile import load_profile
from demosaic.run.nursery import WORKER_ENVIRONMENT
from tests.conftest import PROFILES
from tests.support.services import require

GIB = 2**30


def options(**settings):
    return JobOptions(output="unused", **settings)


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Puts this process, with 64 cores, in a made-up tree of control groups."""

    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
        monkeypatch.setattr(machine, "CGROUP_MEMBERSHIP", tmp_path / "membership")
        monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)

    return lay_out


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}),
        (
            "3:cpu,cpuacct:/job",
            {"cpu,cpuacct/job/cpu.cfs_quota_us": 3000, "cpu,cpuacct/job/cpu.cfs_period_us": 1000},
        ),
        ("0::/job/step", {"job/memory.max": int(1.1 * GIB), "job/step/memory.max": "max"}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": int(1.1 * GIB)}),
    ],
)
def test_the_default_worker_count_respects_control_groups(cgroups, needs, membership, files):
    cgroups(membership, files)
    assert expected_slots(options(), needs) == 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_one_usable_core_runs_in_process(needs):
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with connect(options(), needs) as runner:
            assert runner.in_process
    finally:
        os.sched_setaffinity(0, cores)


def test_a_plan_that_cannot_fit_names_the_setting(cgroups, needs, profile):
    cgroups("0::/", {"memory.max": GIB})
    with pytest.raises(DemosaicError, match="Use --workers 3 or fewer"):
        expected_slots(options(workers=4), needs)
    with pytest.raises(DemosaicError, match=r"allows 1\.0 GiB in all\. Lower --tile"):
        expected_slots(options(), replace(needs, task_memory=GIB, parallel=False))
    with pytest.raises(DemosaicError, match=r"2\.0 GiB of memory per thread.*Lower --tile"):
        expected_slots(options(cluster=profile("slurm")), replace(needs, task_memory=3 * GIB))


@pytest.mark.parametrize(("name", "slots"), [("slurm", 16), ("ssh", 2)])
def test_slots_are_known_from_the_profile(needs, name, slots):
    assert expected_slots(options(cluster=str(PROFILES / f"{name}.yaml")), needs) == slots


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type: slrum", "Did you mean 'slurm'"),
        ("type: local\nworkrs: 2", "Did you mean 'workers'"),
        ("type: local\nversion: 2", "version: Input should be 1"),
        ("type: local\nadapt: {maximum: 2}", "no use for 'adapt'"),
        ("type: slurm", "either `jobs` or `adapt`"),
        ("type: slurm\nadapt: {minimum: 3, maximum: 2}", "above the maximum"),
        ("type: slurm\njobs: 1\noptions: {cores: two}", "cores must be a whole number"),
        ("type: slurm\njobs: 1\noptions: {cores: 1, memory: lots}", "memory must be a size"),
        ("type: ssh\noptions: {hosts: [one]}", "options.hosts must list"),
        ("type: ssh\noptions: [password, hunter2]", "options"),
        ("type: scheduler", "needs an `address`"),
        ("type: local\ntls: {ca_file: a.pem, cert: a.pem}", "a.pem, which is not a file"),
        ("type: local\ntls: {cert: a.pem}", "'ca_file' is required"),
        ("type: ssh\noptions: {password: hunter2", "line 2: did not find expected"),
        ("type: ssh\noptions:\n  password: !hunter2", "line 3: .* quote any value"),
        ("type: local\nworkers: 1\nWorkers: 2", "given twice"),
        ("", "not a cluster profile"),
    ],
)
def test_a_bad_profile_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(DemosaicError, match=message) as refusal:
        load_profile(str(tmp_path / "bad.yaml"))
    assert "bad.yaml" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_ssh_beyond_this_machine_demands_a_choice_about_tls(needs, profile, monkeypatch):
    pytest.importorskip("asyncssh")
    monkeypatch.setattr("distributed.SSHCluster", None)  # so that a broken guard contacts nobody
    path = profile("ssh", {"hosts": ["127.0.0.1", "node.invalid"]})
    with pytest.raises(DemosaicError, match="Give `tls`"), connect(options(cluster=path), needs):
        pass


@pytest.mark.parametrize(
    ("queue", "command", "directive"),
    [("pbs", "qsub", "#PBS"), ("sge", "qsub", "#$"), ("lsf", "bsub", "#BSUB")],
)
def test_other_queues_get_a_script_and_their_refusal_is_reported(
    needs, profile, tmp_path, monkeypatch, queue, command, directive
):
    pytest.importorskip("dask_jobqueue")
    (tmp_path / command).write_text(
        f'#!/bin/sh\ncat "$@" > {tmp_path}/script\necho no such queue >&2\nexit 1\n'
    )
    (tmp_path / command).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    changes = {"use_stdin": False} if queue == "lsf" else {}
    path = profile("slurm", changes, type=queue, tls=False)
    with (
        pytest.raises(DemosaicError, match="submit a worker: no such queue"),
        connect(options(cluster=path), needs),
    ):
        pass
    script = (tmp_path / "script").read_text()
    assert directive in script
    assert "tcp://127.0.0.1:" in script


def closed(schema):
    """`schema`, refusing the unknown fields that Kubernetes would silently drop."""
    if isinstance(schema, dict):
        schema = {key: closed(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


def test_the_kubernetes_job_fits_the_operators_schema():
    found = list(Path(sys.prefix, "share/dask-kubernetes").glob("**/crds/daskjob.yaml"))
    definition = yaml.load(require(found, "the Dask operator's schema")[0].read_text(), yaml.CSafeLoader)[
        "spec"
    ]
    [version] = definition["versions"]
    job = yaml.safe_load((PROFILES / "kubernetes-job.yaml").read_text())
    assert job["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert job["kind"] == definition["names"]["kind"]
    validator = jsonschema.Draft4Validator(closed(version["schema"]["openAPIV3Schema"]["properties"]["spec"]))
    validator.validate(job["spec"])
    service = job["spec"]["cluster"]["spec"]["scheduler"]["service"]
    assert service["selector"]["dask.org/cluster-name"] == job["metadata"]["name"]
    [container] = job["spec"]["job"]["spec"]["containers"]
    assert container["image"] == f"dask-demosaic:{__version__}"
    container["arguments"] = container.pop("args")
    assert not validator.is_valid(job["spec"])


@pytest.mark.parametrize(("statuses", "tries"), [("0", 1), ("1 137 0", 3), ("2 0", 1), ("1 1 1 0", 3)])
def test_the_kubernetes_job_resumes_a_few_times_and_then_ends(tmp_path, statuses, tries):
    pod = yaml.safe_load((PROFILES / "kubernetes-job.yaml").read_text())["spec"]["job"]["spec"]
    assert pod["restartPolicy"] == "Never"
    job = f"echo >> tries; set -- {statuses}; shift $(($(wc -l < tries) - 1)); exit $1"
    ended = subprocess.run([*pod["containers"][0]["command"], "sh", "-c", job], cwd=tmp_path)
    assert len((tmp_path / "tries").read_text()) == tries
    assert ended.returncode == int(statuses.split()[tries - 1])


def test_the_container_has_the_allocator_settings_of_local_workers():
    [setting] = re.findall(r'PRE_SPAWN_ENVIRON="(.*)"', (PROFILES / "Dockerfile").read_text())
    assert ast.literal_eval(setting) == {
        k: v for k, v in WORKER_ENVIRONMENT.items() if k.startswith("MALLOC")
    }
