"""Hosts in network namespaces of their own. They reach one another, and nothing else."""

import contextlib
import os
import subprocess
import uuid

from tests.support.services import program, require, running

# `ip netns exec` gives each process its own mounts, so nothing that it writes here is seen by another.
_WITH_OWN_DISK = 'mount -t tmpfs disk "$0" && cd "$0" && exec "$@"'


class Hosts(contextlib.ExitStack):
    """Host 0 holds the bridge that joins them. No link or route is added to the machine's own network."""

    def __init__(self, folder, count):
        super().__init__()
        self._ip, self._folder = program("ip"), folder
        require(os.geteuid() == 0, "root, to make network namespaces")
        self._names = [f"demosaic-{uuid.uuid4().hex[:8]}" for _ in range(count)]
        self.addresses = [f"10.77.0.{host + 1}" for host in range(count)]
        self.disk = folder / "disk"
        self.disk.mkdir()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            for host, name in enumerate(self._names):
                made = subprocess.run([self._ip, "netns", "add", name], capture_output=True, text=True)
                require(made.returncode == 0, f"network namespaces ({made.stderr.strip()})")
                stack.callback(subprocess.run, [self._ip, "netns", "delete", name], check=True)
                if host == 0:
                    self._configure(0, "link add net type bridge")
                else:
                    self._configure(0, f"link add port{host} type veth peer name net netns {name}")
                    self._configure(0, f"link set port{host} master net up")
                self._configure(host, f"address add {self.addresses[host]}/24 dev net")
                self._configure(host, "link set net up")
                self._configure(host, "link set lo up")
            self.push(stack.pop_all())
        return self

    def start(self, host, name, command, **environment):
        """A process with a disk of its own for its working and temporary folder. It logs to NAME.log."""
        inside = [self._ip, "netns", "exec", self._names[host], "sh", "-c", _WITH_OWN_DISK, self.disk]
        environment |= {"TMPDIR": str(self.disk), "no_proxy": ",".join(self.addresses)}
        return self.enter_context(running([*inside, *command], self._folder / f"{name}.log", **environment))

    def cut_off(self, host):
        """Its packets vanish from now on, and nobody is told."""
        self._configure(0, f"link set port{host} nomaster")

    def _configure(self, host, command):
        subprocess.run([self._ip, "-n", self._names[host], *command.split()], check=True)
