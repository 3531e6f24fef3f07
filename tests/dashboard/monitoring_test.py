"""What deploy/ gives Prometheus and Grafana, and the metrics that docs name, against real nodes."""

import json
import re
import shutil
import subprocess
import tempfile
import urllib.parse
from pathlib import Path

import yaml

from nodes import HOST, PATIENCE, WithNodes, ask, eventually, unused_address

ROOT = Path(__file__).resolve().parents[2]
PROMETHEUS = ROOT / "deploy/prometheus"
GRAFANA = ROOT / "deploy/grafana"
METRIC = r"\blarder_[a-z][a-z0-9_]*[a-z0-9]\b"
TOKEN = "s3cret"
POLICIES_WITH_GAUGES = ["scip", "arc", "lhr"]


def read_yaml(path):
    return yaml.safe_load(path.read_text())


def alerts():
    return [rule for group in read_yaml(PROMETHEUS / "alerts.yml")["groups"]
            for rule in group["rules"]]


def grafana_queries():
    board = json.loads((GRAFANA / "dashboards/larder.json").read_text())
    return [re.sub(r"\$node|\$route", ".*", target["expr"]).replace("$__rate_interval", "1m")
            for panel in board["panels"] for target in panel.get("targets", [])]


def cmake_names():
    """These start with larder_ too, and the docs may name them."""
    lists = [*ROOT.glob("cmake/*.cmake"),
             *(path for room in ROOT.iterdir() if not room.name.startswith(("build", "."))
               for path in room.rglob("CMakeLists.txt"))]
    text = "".join(path.read_text() for path in lists)
    return set(re.findall(METRIC, text.replace("larder_room(", "larder_room larder_")))


class Monitoring(WithNodes):
    def promtool(self, *arguments, **options):
        done = subprocess.run(["promtool", *arguments], text=True, capture_output=True,
                              timeout=PATIENCE, **options)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)

    def start_busy_node(self):
        """Some series exist only after a request of their kind."""
        routes = [{"name": "dead", "path": "/dead", "origin": f"http://{unused_address(self)}"},
                  {"name": "www", "origin": self.origin}]
        node = self.start_node(routes=routes, admin={"token": TOKEN})
        for target in ["/a", "/a", "/private", "/dead"]:
            ask(node.address, target, {"Host": HOST})
        eventually(lambda: "\nlarder_advisor_miss_ratio{" in node.read("/metrics"))
        return node

    def start_one_of_each_kind(self):
        peers = [unused_address(self) for _ in range(2)]
        admin = {"token": TOKEN}
        return [self.start_busy_node(), self.start_member(peers[0], peers, admin=admin),
                self.start_member_without_its_etcd(admin=admin)]

    def start_prometheus(self, nodes):
        """With deploy/'s files, but for the targets, the pace and where the token lies."""
        directory = Path(self.enterContext(tempfile.TemporaryDirectory()))
        shutil.copytree(PROMETHEUS, directory, dirs_exist_ok=True)
        (directory / "token").write_text(TOKEN + "\n")
        settings = read_yaml(PROMETHEUS / "prometheus.yml")
        settings["global"]["scrape_interval"] = "1s"
        [job] = settings["scrape_configs"]
        job["authorization"]["credentials_file"] = "token"
        job["static_configs"][0]["targets"] = [node.admin for node in nodes]
        (directory / "prometheus.yml").write_text(json.dumps(settings))
        self.promtool("check", "config", "--lint-fatal", directory / "prometheus.yml")
        log = directory / "log"
        with log.open("w") as stream:
            process = self.enterContext(subprocess.Popen(
                ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                 "--web.listen-address=127.0.0.1:0"], cwd=directory, stderr=stream))
        self.addCleanup(process.kill)
        eventually(log.read_text, lambda text: "Server is ready" in text and "Listening on" in text)
        return re.search(r'"Listening on" address=(\S+)', log.read_text())[1]

    def test_every_alert_fires_in_its_unit_test_and_is_in_the_manual(self):
        self.promtool("test", "rules", PROMETHEUS / "alerts_test.yml")
        names = {rule["alert"] for rule in alerts()}
        for path in [PROMETHEUS / "alerts_test.yml", ROOT / "docs/monitoring.md"]:
            self.assertEqual(set(re.findall(r"Larder[A-Z]\w+", path.read_text())), names, path)

    def test_every_metric_that_is_named_anywhere_exists(self):
        nodes = [*self.start_one_of_each_kind(),
                 *(self.start_node(policy=policy) for policy in POLICIES_WITH_GAUGES)]
        known = cmake_names()
        for node in nodes:
            scrape = node.read("/metrics")
            self.promtool("check", "metrics", input=scrape)
            known.update(re.findall(f"^(?:# TYPE )?({METRIC})", scrape, re.MULTILINE))
        files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("config/*.yaml"),
                 *ROOT.glob("server/admin/dashboard/*"), *ROOT.glob("deploy/**/*.y*ml"),
                 *GRAFANA.rglob("*.json")]
        named = {(name, path.name) for path in files
                 for name in re.findall(METRIC, path.read_text())}
        self.assertGreater(len(named), 100)
        self.assertEqual({(name, file) for name, file in named if name not in known}, set())

    def test_prometheus_answers_every_query_and_finds_every_selector(self):
        prometheus = self.start_prometheus(self.start_one_of_each_kind())

        def result_of(query):
            response, body = ask(
                prometheus, "/api/v1/query?" + urllib.parse.urlencode({"query": query}), {})
            self.assertEqual(response.status, 200, f"{query}: {body}")
            return json.loads(body)["data"]["result"]

        eventually(lambda: result_of('min(sum_over_time(up{job="larder"}[5m])) >= 2'))
        queries = grafana_queries() + [rule["expr"] for rule in alerts()]
        for query in queries:
            result_of(query)
        # A wrong label or value is no error to Prometheus: it only matches nothing.
        selectors = {selector for query in queries
                     for selector in re.findall(METRIC + r"(?:\{.*?\})?", query)}
        self.assertEqual([each for each in selectors if not result_of(each)], [])
        # A panel without a condition has no cause to be empty.
        self.assertEqual([query for query in grafana_queries()
                          if " == " not in query and not result_of(query)], [])
