"""Two hosts on one machine: network namespaces that are joined by a cable, and to nothing else.

They share the file system, as the nodes of a cluster do. Each name resolves to loopback on its own host, as on Debian.
"""

import contextlib
import subprocess
from pathlib import Path

import psutil

ADDRESSES = ("10.77.0.1", "10.77.0.2")
_NAMESPACES = ["--net", "--uts", "--mount"]


class Hosts:
    def __init__(self, bench):
        self._bench, self._pids = bench, []
        # In a user namespace, this needs no rights.
        self._boot("unshare", "--user", "--map-root-user")
        self._boot(*self.on(0), "unshare")
        self.shell(0, f"ip link add name cable type veth peer name cable netns {self._pids[1]}")
        for host, address in enumerate(ADDRESSES):
            names = bench.folder / f"hosts-{host}"
            names.write_text(f"127.0.0.1 localhost\n127.0.1.1 host{host}\n")
            self.shell(
                host,
                f"hostname host{host}; mount --bind {names} /etc/hosts; mount -t sysfs sysfs /sys; "
                f"ip address add {address}/24 dev cable; ip link set cable up; ip link set lo up",
            )

    def _boot(self, *command):
        keeper = self._bench.start(*command, *_NAMESPACES, "sh", "-c", "echo up; exec sleep infinity", faults=False)
        keeper.reach(lambda: keeper.output == "up\n")
        self._pids.append(keeper.popen.pid)

    def on(self, host):
        """The words that run a command on a host."""
        return [*self.hop(host), "--user", "--preserve-credentials"]

    def hop(self, host):
        """The same, for a process that is on one of the hosts already."""
        return ["nsenter", f"--target={self._pids[host]}", *_NAMESPACES, f"--wd={self._bench.folder}"]

    def shell(self, host, script):
        subprocess.run([*self.on(host), "sh", "-ec", f"PATH=$PATH:/usr/sbin:/sbin; {script}"], check=True)

    def host_of(self, pid):
        return [self._network(keeper) for keeper in self._pids].index(self._network(pid))

    @staticmethod
    def _network(pid):
        return Path(f"/proc/{pid}/ns/net").readlink()

    def lose_second(self):
        """As in a power cut: its connections are not closed, but fall silent.

        The process that keeps its namespace lives on. Linux would otherwise remove both ends of the cable some seconds
        later, and with them the first host's own address.
        """
        self.shell(1, "ip link set cable down")
        family = [process for run in self._bench.processes for process in run.family()]
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess, FileNotFoundError):
                if process.pid not in self._pids and self.host_of(process.pid) == 1:
                    process.kill()
