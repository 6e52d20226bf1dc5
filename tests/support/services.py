"""Real daemons for the tests, each started from a temporary folder on free loopback ports."""

import contextlib
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

LOOPBACK = "127.0.0.1"
PATIENCE = 120  # seconds; reached only when a test fails


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited condition never held"
        time.sleep(0.02)
    return found


def require(present, what):
    if not present:
        reason = f"needs {what}; see .ci/setup-services"
        (pytest.fail if os.environ.get("DEMOSAIC_REQUIRE_SERVICES") else pytest.skip)(reason)
    return present


def program(name):
    return require(shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin"), name)


def free_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening_hosts(processes):
    return {
        link.laddr.ip
        for process in processes
        for link in process.net_connections()
        if link.status == psutil.CONN_LISTEN
    }


@contextlib.contextmanager
def running(command, log, **environment):
    """A process that is killed at the end, with its descendants."""
    with open(log, "ab") as output:
        process = psutil.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=log.parent,
            env={**os.environ, **environment},
        )
    process.log = log
    try:
        yield process
    finally:
        family = []
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
        for member in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


def wait_until_listening(process):
    def listening():
        assert alive(process), process.log.read_text()
        return listening_hosts([process])

    assert all(host.startswith("127.") for host in wait_for(listening))


class DaskProcesses(contextlib.ExitStack):
    """`dask scheduler` and `dask worker`, as an administrator would start them."""

    def __init__(self, folder, tls=None):
        super().__init__()
        folder.mkdir(exist_ok=True)
        self.file, self.log = folder / "scheduler.json", folder / "dask.log"
        self._flags = ["--host", LOOPBACK, "--scheduler-file", self.file]
        self._flags += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        if tls:
            self._flags += ["--protocol", "tls", "--tls-ca-file", tls["ca_file"]]
            self._flags += ["--tls-cert", tls["cert"], "--tls-key", tls["key"]]
        self.scheduler = self._start("scheduler", "--port", "0")

    @property
    def address(self):
        wait_for(lambda: self.file.exists() and self.file.read_text().rstrip().endswith("}"))
        return json.loads(self.file.read_text())["address"]

    def add_worker(self, *flags, **environment):
        assert self.address
        flags = ("--no-nanny", "--nthreads", "1", "--local-directory", self.log.parent, *flags)
        return self._start("worker", *flags, **environment)

    def wait_for_workers(self, count):
        wait_for(lambda: self.log.read_text().count("Registered to:") >= count)

    def _start(self, role, *flags, **environment):
        command = [sys.executable, "-m", "dask", role, *self._flags, *flags]
        return self.enter_context(running(command, self.log, **environment))


@contextlib.contextmanager
def sshd(folder, environment):
    """Yields asyncssh's options for logging in."""
    asyncssh = pytest.importorskip("asyncssh")
    server, port = program("sshd"), free_port()
    if os.geteuid() == 0:
        require(os.path.isdir("/run/sshd"), "/run/sshd")
    for name in ("host", "user"):
        key = asyncssh.generate_private_key("ssh-ed25519")
        (folder / name).touch(mode=0o600)
        key.write_private_key(folder / name)
        key.write_public_key(folder / f"{name}.pub")
    (folder / "known_hosts").write_text(f"[{LOOPBACK}]:{port} {(folder / 'host.pub').read_text()}")
    ours = {name: value for name, value in os.environ.items() if name.startswith("DEMOSAIC_")}
    passed_on = " ".join(f'"{name}={value}"' for name, value in (ours | environment).items())
    (folder / "sshd_config").write_text(
        f"ListenAddress {LOOPBACK}:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\n"
        "PidFile none\nStrictModes no\nUsePAM no\nAuthenticationMethods publickey\n"
        f"SetEnv {passed_on}\n"
    )
    log = folder / "sshd.log"
    with running([server, "-D", "-e", "-f", folder / "sshd_config"], log) as process:
        wait_until_listening(process)
        yield {
            "port": port,
            "username": getpass.getuser(),
            "client_keys": [str(folder / "user")],
            "known_hosts": str(folder / "known_hosts"),
            "agent_path": None,
            "config": None,
        }


_SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}({loopback})
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmUser=root
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr={loopback} CPUs=2 RealMemory=8192
PartitionName=main Nodes=node Default=YES State=UP
"""


@contextlib.contextmanager
def slurm(folder):
    """A cluster of one node. Yields the value of SLURM_CONF that reaches it."""
    controller, node = program("slurmctld"), program("slurmd")
    program("sbatch")
    require(os.geteuid() == 0, "root, to run slurmd")
    host = socket.gethostname().partition(".")[0]
    # SLURM binds the address of the host's name, and these daemons take anyone's word for who they are.
    known_hosts = [line.split() for line in Path("/etc/hosts").read_text().splitlines()]
    address = next((line[0] for line in known_hosts if host in line[1:]), "")
    require(address.startswith("127."), "a host name that /etc/hosts maps to loopback")
    conf = folder / "slurm.conf"
    conf.write_text(
        _SLURM_CONF.format(
            host=host, loopback=address, folder=folder, controller_port=free_port(), node_port=free_port()
        )
    )
    (folder / "spool").mkdir()
    log = folder / "slurm.log"

    def ask(*command):
        environment = {**os.environ, "SLURM_CONF": str(conf)}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

    with contextlib.ExitStack() as stack:
        for command in ([controller, "-D"], [node, "-D", "-N", "node"]):
            wait_until_listening(stack.enter_context(running(command, log, SLURM_CONF=str(conf))))
        wait_for(lambda: ask("sinfo", "--noheader", "--format=%T") == "idle")
        try:
            yield str(conf)
        finally:
            ask("scancel", "--partition=main")
            wait_for(lambda: not ask("squeue", "--noheader"))


@contextlib.contextmanager
def s3_server(folder):
    """Yields the address of a moto server."""
    pytest.importorskip("s3fs")
    pytest.importorskip("moto")
    port, log = free_port(), folder / "moto.log"
    with running([sys.executable, "-m", "moto.server", "-H", LOOPBACK, "-p", port], log) as process:
        wait_until_listening(process)
        yield f"http://{LOOPBACK}:{port}"


def make_certificates(folder):
    """A self-signed certificate, in the form of a profile's `tls`."""
    pytest.importorskip("cryptography")
    from distributed import Security

    folder.mkdir(exist_ok=True)
    made = Security.temporary().get_tls_config_for_role("worker")
    files = {name: folder / f"{name}.pem" for name in ("ca_file", "cert", "key")}
    for name, file in files.items():
        file.write_text(made[name])
    return {name: str(file) for name, file in files.items()}
