"""Plain processes in place of containers: each has a name and an address on a private network."""

import http.client
import os
import re
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

PATIENCE = 200
PATH = os.environ["PATH"] + ":/usr/sbin:/sbin"
SKIPPED = 77


def isolate():
    """Starts this program again in namespaces of its own, with which all that it starts ends."""
    if "LARDER_TEST_ISOLATED" in os.environ:
        return
    for user in ([], ["--map-root-user"]):
        unshare = ["unshare", *user, "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
        if subprocess.run([*unshare, "true"], capture_output=True).returncode == 0:
            os.execvpe("unshare", [*unshare, sys.executable, "-B", *sys.argv],
                       {**os.environ, "PATH": PATH, "LARDER_TEST_ISOLATED": "1"})
    print("Skipped: this system does not allow a private network namespace", file=sys.stderr)
    sys.exit(SKIPPED)


def moved(text, mounts):
    """The text, with a container's paths replaced by the directories that are mounted there."""
    places = "|".join(map(re.escape, mounts)) or "(?!)"
    return re.sub(rf"(?<![\w/])({places})\b", lambda found: str(mounts[found[0]]), text)


class Hosts(unittest.TestCase):
    def setUp(self):
        self.assertEqual(os.getpid(), 1, "the test must be in its own namespaces")
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.names = self.directory / "hosts"
        self.names.write_text("127.0.0.1 localhost\n")
        self.processes = {}
        subprocess.run(["mount", "--bind", self.names, "/etc/hosts"], check=True)
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", "/run"], check=True)
        self.ip("link set lo up", "link add hub up type bridge", "address add 192.0.2.1/24 dev hub")

    def ip(self, *commands, host=None):
        subprocess.run(["ip", *(["-netns", host] if host else []), "-batch", "-"],
                       input="\n".join(commands), text=True, check=True)

    def start(self, name, command, environment=None):
        """The name resolves only from now on, as that of a container does."""
        number = len(self.processes) + 2
        self.ip(f"netns add {name}",
                f"link add port{number} up master hub type veth peer name eth0 netns {name}")
        self.ip("link set lo up", "link set eth0 up", f"address add 192.0.2.{number}/24 dev eth0",
                host=name)
        with self.names.open("a") as names:
            names.write(f"192.0.2.{number} {name}\n")
        with (self.directory / f"{name}.log").open("w") as log:
            self.processes[name] = self.enterContext(subprocess.Popen(
                ["nsenter", f"--net=/run/netns/{name}", *command], stdout=log, stderr=log,
                cwd=self.directory, env={"PATH": PATH, **(environment or {})}))
        self.addCleanup(self.processes[name].kill)
        return self.processes[name]

    def log(self, name):
        return (self.directory / f"{name}.log").read_text()

    def get(self, address, path, **headers):
        connection = http.client.HTTPConnection(address, timeout=PATIENCE)
        try:
            connection.request("GET", path, headers=headers)
            response = connection.getresponse()
            return response.status, response.read()
        except ConnectionError:
            return None, b""
        finally:
            connection.close()

    def eventually(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            for name, process in self.processes.items():
                self.assertIn(process.poll(), (None, 0), self.log(name))
            if time.monotonic() > deadline:
                self.fail("".join(f"{name}:\n{self.log(name)[-2000:]}" for name in self.processes))
            time.sleep(0.2)
