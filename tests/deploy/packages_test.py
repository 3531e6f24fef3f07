"""What ./run installs or says on each system, with stand-ins for the system's tools."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

from hosts import isolate

SOURCE = Path(__file__).resolve().parents[2]
TOOLS = ["awk", "bash", "cat", "dirname", "env", "fold", "grep", "install", "nproc", "rm", "uname"]


class Run(unittest.TestCase):
    def setUp(self):
        self.assertEqual(os.getpid(), 1, "the test must be in its own namespaces")
        self.directory = Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copy(SOURCE / "run", self.directory)
        shutil.copytree(SOURCE / "scripts", self.directory / "scripts")
        (self.directory / "bin").mkdir()
        for tool in TOOLS:
            (self.directory / "bin" / tool).symlink_to(Path(shutil.which(tool)).resolve())
        self.stand_in("apt-get", "ctest", "dpkg-query", "ninja", "c++")
        self.stand_in("cmake", prints="cmake version 3.31.6")
        for place in ("/etc", "/usr/sbin"):
            subprocess.run(["mount", "-t", "tmpfs", "tmpfs", place], check=True)
            self.addCleanup(subprocess.run, ["umount", place], check=True)

    def stand_in(self, *names, prints=""):
        for name in names:
            file = self.directory / "bin" / name
            file.write_text(f'#!/bin/sh\necho " $* " >>"$0.calls"\necho {prints}\n')
            file.chmod(0o755)

    def calls(self, name):
        file = self.directory / "bin" / f"{name}.calls"
        return file.read_text() if file.exists() else ""

    def run_on(self, system, debian_version, step="build"):
        Path("/etc/os-release").write_text(f'PRETTY_NAME="{system}"\n')
        if debian_version:
            Path("/etc/debian_version").write_text(debian_version + "\n")
        return subprocess.run([self.directory / "run", step], text=True, capture_output=True,
                              env={"PATH": str(self.directory / "bin")})

    def test_debian_12_gets_its_own_boost_and_traffic_server(self):
        self.run_on("Debian GNU/Linux 12 (bookworm)", "12.11", "bench")
        for package in ("g++", "libboost1.81-dev", "libboost-json1.81-dev", "trafficserver"):
            self.assertIn(f" {package} ", self.calls("apt-get"))
        self.assertNotIn(" libboost-dev ", self.calls("apt-get"))

    def test_debian_13_is_not_asked_for_what_only_debian_12_has(self):
        self.run_on("Debian GNU/Linux 13 (trixie)", "13.1", "bench")
        for package in ("g++", "libboost-dev", "libboost-json-dev", "varnish"):
            self.assertIn(f" {package} ", self.calls("apt-get"))
        self.assertNotRegex(self.calls("apt-get"), r"1\.81|trafficserver")

    def test_a_step_installs_only_what_it_needs(self):
        done = self.run_on("Debian GNU/Linux 13 (trixie)", "13.1")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertIn(" libtorch-dev ", self.calls("apt-get"))
        self.assertNotRegex(self.calls("apt-get"), "chromium|varnish|debhelper")

    def test_another_system_is_told_what_it_needs_and_apt_is_left_alone(self):
        (self.directory / "bin/ninja").unlink()
        for system, version in [("Fedora Linux 42", None), ("Ubuntu 24.04 LTS", "trixie/sid"),
                                ("Debian GNU/Linux 11 (bullseye)", "11.11")]:
            with self.subTest(system):
                done = self.run_on(system, version)
                said = " ".join(done.stderr.split())
                for words in (system, "Debian 12 and 13", "Boost 1.81", "libtorch-dev",
                              "Cannot build without ninja"):
                    self.assertIn(words, said)
                self.assertEqual(done.returncode, 1)
                self.assertEqual(self.calls("apt-get") + self.calls("cmake"), "")

    def test_another_system_that_has_the_tools_builds(self):
        done = self.run_on("Ubuntu 24.04 LTS", "trixie/sid")
        self.assertEqual((done.returncode, self.calls("apt-get")), (0, ""), done.stderr)
        self.assertIn(" --target larder ", self.calls("cmake"))

    def build_again_after(self, cmake_version):
        (self.directory / "build/CMakeFiles" / cmake_version).mkdir(parents=True)
        (self.directory / "build/build.ninja").touch()
        self.assertEqual(self.run_on("Debian GNU/Linux 13 (trixie)", "13.1").returncode, 0)

    def test_a_build_from_before_an_upgrade_of_the_system_starts_again(self):
        self.build_again_after("3.25.1")
        self.assertIn(" -t clean ", self.calls("ninja"))
        self.assertIn(" --fresh ", self.calls("cmake"))

    def test_a_build_of_this_system_is_kept(self):
        self.build_again_after("3.31.6")
        self.assertEqual(self.calls("ninja"), "")
        self.assertNotIn("--preset", self.calls("cmake"))


if __name__ == "__main__":
    isolate()
    unittest.main()
