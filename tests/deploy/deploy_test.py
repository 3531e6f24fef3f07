"""docker-compose.yml and the Kubernetes manifests, run without Docker or Kubernetes."""

import itertools
import json
import os
import re
import signal
import subprocess
import sys
import unittest
from pathlib import Path

import yaml

from hosts import PATIENCE, Hosts, isolate, moved

LARDER = os.environ["LARDER"]
SOURCE = Path(__file__).resolve().parents[2]
SERVICES = yaml.safe_load((SOURCE / "docker-compose.yml").read_text())["services"]
MANIFESTS = {(each["kind"], each["metadata"]["name"]): each for each in
             yaml.safe_load_all((SOURCE / "deploy/kubernetes/larder.yaml").read_text())}
STATEFUL_SET = MANIFESTS["StatefulSet", "larder"]["spec"]
POD = STATEFUL_SET["template"]["spec"]
CONTAINER = POD["containers"][0]


class Files(unittest.TestCase):
    def test_compose_accepts_its_file(self):
        done = subprocess.run(["docker-compose", "config", "--quiet"], cwd=SOURCE, text=True,
                              capture_output=True)
        self.assertEqual(done.returncode, 0, done.stderr)

    def test_ports_are_published_on_loopback_only(self):
        ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
        self.assertEqual({port.split(":")[0] for port in ports}, {"127.0.0.1"})
        self.assertEqual(len({port.split(":")[1] for port in ports}), len(ports))

    def test_what_compose_builds_and_mounts_exists(self):
        stages = re.findall(r"^FROM .* AS (.*)", (SOURCE / "deploy/Dockerfile").read_text(), re.M)
        for service in SERVICES.values():
            if "build" in service:
                self.assertIn(service["build"]["target"], stages)
            for volume in service.get("volumes", []):
                if volume.startswith("."):
                    self.assertTrue((SOURCE / volume.split(":")[0]).is_dir(), volume)
        home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
        self.assertTrue(Path(moved(home, {"/etc": SOURCE / "deploy"})).is_file(), home)

    def test_the_pod_runs_as_the_images_user(self):
        user = re.findall(r"^USER (\d+):", (SOURCE / "deploy/Dockerfile").read_text(), re.M)
        self.assertEqual([str(POD["securityContext"]["runAsUser"])], user)


class Deployment(Hosts):
    def wait_until_one_cache(self, nodes):
        """Until new URLs, each asked of every node, reach the origin once each."""
        numbers = itertools.count()

        def fetches():
            return json.loads(self.get("origin:8000", "/_origin/tally")[1])["requests"]

        def each_is_fetched_once():
            before = fetches()
            for number, node in itertools.product(itertools.islice(numbers, 6), nodes):
                status, body = self.get(f"{node}:8080", f"/{number}?size=99", Host="site.example")
                self.assertEqual((status, len(body)), (200, 99), self.log(node))
            return fetches() - before == 6

        self.eventually(lambda: self.get("origin:8000", "/_origin/tally")[0] == 200)
        self.eventually(each_is_fetched_once)

    def stop(self, name, number=signal.SIGTERM):
        self.processes[name].send_signal(number)
        self.assertEqual(self.processes[name].wait(PATIENCE), 0, self.log(name))


class Compose(Deployment):
    ENTRY_POINTS = {"larder": [LARDER], "etcd": ["etcd"], "prom/prometheus": ["prometheus"]}

    def mount_volumes(self, name):
        """Named volumes are shared. A directory of the checkout is copied for each service."""
        mounts, copies = {}, {}
        for source, place, *_ in (each.split(":") for each in SERVICES[name].get("volumes", [])):
            is_copy = source.startswith(".")
            mounts[place] = self.directory / (f"{name}/{source}" if is_copy else source)
            mounts[place].mkdir(parents=True, exist_ok=True)
            if is_copy:
                copies |= {mounts[place] / file.name: file for file in (SOURCE / source).iterdir()}
        for copy, file in copies.items():
            copy.write_text(moved(file.read_text(), mounts))
        return mounts

    def up(self, name):
        service = SERVICES[name]
        mounts = self.mount_volumes(name)
        image = service["build"]["target"] if "build" in service else service["image"].split(":")[0]
        command = [moved(word, mounts).replace("$$", "$") for word in service["command"]]
        return self.start(name, service.get("entrypoint", self.ENTRY_POINTS[image]) + command)

    def is_healthy(self, node):
        return subprocess.run(["nsenter", f"--net=/run/netns/{node}",
                               SOURCE / "deploy/docker/larder-ready"],
                              capture_output=True).returncode == 0

    def prometheus_finds(self, query):
        return b'"value"' in self.get("prometheus:9090", f"/api/v1/query?query={query}")[1]

    def test_all_but_grafana_comes_up_and_works_together(self):
        nodes = ["node1", "node2", "node3"]
        self.assertEqual(self.up("secrets").wait(PATIENCE), 0, self.log("secrets"))
        for name in ["origin", "etcd", *nodes, "prometheus"]:
            self.up(name)
        self.eventually(lambda: all(map(self.is_healthy, nodes)))
        self.wait_until_one_cache(nodes)
        self.assertEqual(self.get("node1:9180", "/metrics")[0], 401)
        self.up("replay")
        self.assertEqual(set(SERVICES) - set(self.processes), {"grafana"})
        self.eventually(lambda: self.prometheus_finds("sum(larder_ready)==3") and
                        self.prometheus_finds("sum(larder_requests_total)>200"))
        self.stop("replay", signal.SIGINT)  # Its exit code says that every byte was right.
        for node in nodes:
            self.stop(node)


class Kubernetes(Deployment):
    SECRETS = {"admin-token": "a" * 32, "cluster-secret": "b" * 32}

    def start_pod(self, pod):
        mounts = {each["mountPath"]: self.directory / pod / each["name"]
                  for each in CONTAINER["volumeMounts"]}
        (self.directory / pod / "store/lost+found").mkdir(parents=True)
        (self.directory / pod / "config").mkdir()
        for name, text in MANIFESTS["ConfigMap", "larder"]["data"].items():
            (self.directory / pod / "config" / name).write_text(moved(text, mounts))
        environment = {}
        for variable in CONTAINER["env"]:
            secret = variable["valueFrom"].get("secretKeyRef")
            environment[variable["name"]] = self.SECRETS[secret["key"]] if secret else pod
        words = [re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], moved(word, mounts))
                 for word in CONTAINER["args"]]
        host = f"{pod}.{STATEFUL_SET['serviceName']}"
        # The one change: three stores of the real size would take 27 GiB.
        self.start(host, [LARDER, *words, "--size", "32MiB"], environment)
        return host

    def passes_its_probes(self, host):
        ports = {port["name"]: port["containerPort"] for port in CONTAINER["ports"]}
        probes = [CONTAINER[f"{kind}Probe"]["httpGet"]
                  for kind in ("startup", "liveness", "readiness")]
        return all(self.get(f"{host}:{ports[probe['port']]}", probe["path"])[0] == 200
                   for probe in probes)

    def test_the_pods_become_ready_one_by_one_and_act_as_one_cache(self):
        self.start("origin", [LARDER, "origin", "--listen", ":8000"])
        hosts = []
        for number in range(STATEFUL_SET["replicas"]):
            hosts.append(self.start_pod(f"larder-{number}"))
            self.eventually(lambda: self.passes_its_probes(hosts[-1]))
        self.wait_until_one_cache(hosts)
        self.stop(hosts.pop())
        self.wait_until_one_cache(hosts)


if __name__ == "__main__":
    if sys.argv[1:] != ["Files"]:
        isolate()
    unittest.main()
