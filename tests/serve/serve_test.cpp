// The real binary, as its operators meet it: signals, logs, curl, Prometheus and a browser.

#include <fmt/core.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <set>
#include <sstream>

#include "policies/registry.hpp"
#include "tests/rig/origin.hpp"
#include "tests/support/paths.hpp"
#include "tests/support/process.hpp"
#include "tests/support/samples.hpp"

namespace larder::test {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Words = std::vector<std::string>;

Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

testing::AssertionResult holds(const std::string& text, std::string_view part) {
  if (text.find(part) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "no '" << part << "' in:\n" << text;
}

// Each stretch of `text` between `before` and the next of the characters `ends`.
Words all_after(const std::string& text, std::string_view before, std::string_view ends = " \n") {
  Words found;
  for (auto at = text.find(before); at != std::string::npos; at = text.find(before, at)) {
    at += before.size();
    found.push_back(text.substr(at, text.find_first_of(ends, at) - at));
  }
  return found;
}

bool eventually(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + Process::kPatience;
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(100ms);
  }
  return true;
}

const Words kCurl{"curl", "--disable", "--silent", "--show-error", "--noproxy", "*"};

std::string curl(const Words& arguments) {
  const Finished result = run(kCurl + arguments);
  return result.out + result.err;
}

std::string manual() {
  return read_file(source_dir() / "docs/metrics.md");
}

class Serving : public testing::Test {
 protected:
  // An object is tagged with the first letter of its path, and /private may not be stored.
  void answer(Call& call) {
    const std::string path = call.request.target();
    ++fetches;
    eventually([this] { return !origin_stalls; });
    call.serve("hello", "1",
               fmt::format("Cache-Control: {}\r\nSurrogate-Key: {}\r\n",
                           path == "/private" ? "private" : "max-age=3600", path.substr(1, 1)));
  }

  void configure(const std::string& more = "", const std::string& admin_section = "0") {
    dir.write("larder.yaml", fmt::format("listen: 0\nadmin: {}\nthreads: 2\norigin: {}\n"
                                         "store: {{path: store, size: 32MiB}}\n{}\n",
                                         admin_section, origin.url(), more));
  }

  Words command() const {
    return {"env", "-u", "LARDER_ADMIN_TOKEN", larder_binary(), "serve", "--config", file};
  }

  void start() {
    if (!fs::exists(file)) configure();
    node.emplace(command());
    url = all_after(node->wait_for_line("listening on"), "listening on ").at(0);
    admin = all_after(node->wait_for_line("admin on"), "admin on http://").at(0);
  }

  void stop() {
    node->signal(SIGTERM);
    EXPECT_EQ(node->wait(), 0) << node->err();
  }

  // With the response's head.
  std::string get(const std::string& path, const Words& options = {}) const {
    return curl(options + Words{"--include", "--header", "Host: example.org", url + path});
  }
  bool hits(const std::string& path) const { return holds(get(path), "; hit"); }
  // Until it is stored, which may be just after its first reader has it all.
  void warm(const Words& paths) const {
    for (const auto& path : paths) ASSERT_TRUE(eventually([&] { return hits(path); }));
  }
  std::string ask_admin(const std::string& path) const { return curl({admin + path}); }
  Samples metrics() const { return Samples(ask_admin("/metrics")); }

  Finished purge(const Words& flags, const std::string& token = "") const {
    return run(
        Words{"env", "LARDER_ADMIN_TOKEN=" + token, larder_binary(), "purge", "--admin", admin} +
        flags);
  }

  void expect_refusal(const Words& words, const std::string& cause) {
    const Finished result = run(words);
    EXPECT_EQ(result.exit_code, 1);
    EXPECT_TRUE(holds(result.err, cause));
    EXPECT_EQ(std::ranges::count(result.err, '\n'), 1) << result.err;
  }

  void TearDown() override { origin_stalls = false; }

  TempDir dir;
  std::string file = dir.path() / "larder.yaml";
  std::atomic<int> fetches = 0;
  std::atomic<bool> origin_stalls = false;
  Origin origin{[this](Call& call) { answer(call); }};
  std::optional<Process> node;
  std::string url;
  std::string admin;
};

TEST_F(Serving, APortInUseStopsTheStartAndLeavesNoStore) {
  configure();
  const Origin holder([](Call& /*call*/) {});
  const std::string taken = holder.address().to_string();
  expect_refusal(command() + Words{"--listen", taken}, taken + ": Address already in use");
  expect_refusal(command() + Words{"--admin", taken}, taken + ": Address already in use");
  EXPECT_FALSE(fs::exists(dir.path() / "store"));
}

TEST_F(Serving, AStoreThatCannotBeMadeStopsTheStart) {
  configure();
  expect_refusal(command() + Words{"--store", file + "/store"}, file + "/store");
}

TEST_F(Serving, AnUnwritableStoreStopsTheStart) {
  Words bound_by_modes;
  if (::geteuid() == 0) bound_by_modes = {"setpriv", "--bounding-set=-dac_override"};
  configure();
  fs::create_directory(dir.path() / "store");
  fs::permissions(dir.path() / "store", fs::perms::owner_read | fs::perms::owner_exec);
  if (run(bound_by_modes + Words{"sh", "-c", "! touch \"$0\"", dir.path() / "store/a"}).exit_code) {
    GTEST_SKIP() << "this user may write anywhere";
  }
  expect_refusal(bound_by_modes + command(), "Permission denied");
}

TEST_F(Serving, TheDefaultPolicyWarnsAndServesWithoutXgboost) {
  configure();
  dir.write("libxgboost.so.0", "damaged");
  node.emplace(Words{"env", "LD_LIBRARY_PATH=" + dir.path().string()} + command());
  url = all_after(node->wait_for_line("listening on"), "listening on ").at(0);
  EXPECT_TRUE(holds(node->wait_for_line("going on without trees"), "install libxgboost0"));
  warm({"/a"});
  stop();
}

TEST_F(Serving, ASecondNodeOnTheStoreIsRefused) {
  start();
  warm({"/a"});
  expect_refusal(command(), dir.path() / "store");
  EXPECT_TRUE(hits("/a"));
}

TEST_F(Serving, PurgesByUrlPrefixAndTag) {
  start();
  warm({"/a1", "/a2", "/b/1", "/b2", "/c1", "/c2", "/d"});
  const Finished result =
      purge({"--url", "http://example.org/a1", "--prefix", "https://example.org/b/", "--tag", "c"});
  EXPECT_EQ(result.exit_code, 0) << result.err;
  EXPECT_EQ(result.out,
            "purged: url http://example.org/a1\npurged: prefix https://example.org/b/\n"
            "purged: tag c\n");
  for (const char* path : {"/a1", "/b/1", "/c1", "/c2"}) EXPECT_TRUE(holds(get(path), "uri-miss"));
  for (const char* path : {"/a2", "/b2", "/d"}) EXPECT_TRUE(hits(path)) << path;
  EXPECT_EQ(metrics().total("larder_purges_total"), 3);
}

TEST_F(Serving, ASoftPurgeCostsOnlyARevalidation) {
  start();
  warm({"/a"});
  EXPECT_EQ(purge({"--tag", "a", "--soft"}).exit_code, 0);
  const std::string response = get("/a");
  EXPECT_TRUE(holds(response, "fwd=stale; fwd-status=304"));
  EXPECT_TRUE(response.ends_with("hello"));
  EXPECT_TRUE(hits("/a"));
}

TEST_F(Serving, AnAnsweredPurgeSurvivesACrash) {
  start();
  warm({"/a", "/b", "/c"});
  stop();
  start();
  EXPECT_EQ(purge({"--url", "http://example.org/a", "--tag", "b"}).exit_code, 0);
  node.reset();
  start();
  EXPECT_TRUE(holds(get("/a"), "uri-miss"));
  EXPECT_TRUE(holds(get("/b"), "uri-miss"));
  EXPECT_TRUE(hits("/c"));
}

TEST_F(Serving, ThePurgeMethodNeedsAnAllowList) {
  start();
  warm({"/a", "/b/1"});
  EXPECT_TRUE(holds(get("/a", {"--request", "PURGE"}), "HTTP/1.1 405"));
  EXPECT_TRUE(hits("/a"));
  configure("purge_allow: 127.0.0.1");
  node->signal(SIGHUP);
  ASSERT_TRUE(eventually([&] { return holds(get("/a", {"--request", "PURGE"}), "1.1 200"); }));
  get("/b/.*", {"--request", "PURGE", "--header", "X-Purge-Method: regex"});
  EXPECT_FALSE(hits("/a"));
  EXPECT_FALSE(hits("/b/1"));
  EXPECT_TRUE(eventually([&] { return metrics().total("larder_purges_total") == 2; }));
  EXPECT_EQ(metrics().at(R"(larder_purges_total{kind="prefix"})"), 1);
}

TEST_F(Serving, PurgeSaysWhyItFailed) {
  configure("", "{address: 0, token: s3cret}");
  start();
  warm({"/a"});
  EXPECT_TRUE(holds(purge({"--tag", "a"}).err, "needs its token"));
  EXPECT_TRUE(holds(purge({"--tag", "a"}, "guess").err, "the token is wrong"));
  EXPECT_TRUE(holds(purge({"--url", "/a"}, "s3cret").err, "not an absolute URL"));
  EXPECT_EQ(purge({}, "s3cret").exit_code, 2);
  EXPECT_TRUE(hits("/a"));
  EXPECT_EQ(purge({"--tag", "a", "--config", file}).exit_code, 0);
  EXPECT_FALSE(hits("/a"));
}

TEST(Purge, IsNotFooledByAnotherServer) {
  const Origin agreeable([](Call& call) { call.reply(200, "", "ok"); });
  for (const auto& [server, cause] : {std::pair(agreeable.address(), "is it the admin address?"),
                                      std::pair(dead_address(), "is a node running")}) {
    const auto result = run_larder({"purge", "--tag", "a", "--admin", server.to_string()});
    EXPECT_EQ(result.exit_code, 1);
    EXPECT_TRUE(holds(result.err, cause));
  }
}

TEST_F(Serving, InspectSaysWhatIsStoredAndWhyNot) {
  start();
  warm({"/a"});
  get("/private");
  const std::string stored = ask_admin("/inspect?url=http://example.org/a");
  EXPECT_TRUE(holds(stored, R"("status":200,"bytes":5,"sliced":false,"fresh":true)"));
  EXPECT_TRUE(holds(stored, R"("lifetime_seconds":3600.000,"tags":["a"])"));
  EXPECT_TRUE(holds(ask_admin("/inspect?url=http://example.org/private"),
                    R"("stored":false,"not_stored_reason":"private")"));
}

TEST_F(Serving, APageInChromiumCannotPurge) {
  ASSERT_TRUE(is_installed("chromium")) << "./run test installs it";
  start();
  warm({"/a"});
  const std::string names = "MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
  const auto browse = [&](const std::string& page) {
    return run({"env", "HOME=" + dir.path().string(), "chromium", "--headless", "--no-sandbox",
                "--disable-gpu", "--no-proxy-server", "--disable-background-networking",
                "--user-data-dir=" + (dir.path() / "profile").string(),
                "--host-resolver-rules=" + names, "--virtual-time-budget=5000", "--dump-dom", page})
        .out;
  };
  // A plain-text form sends name=value with no preflight, and here that is valid JSON.
  constexpr std::string_view kPage = R"(<form name="f" action="http://{}/purge"
method="post" enctype="text/plain"><input name='{{"tag": "' value='"}}'></form>
<script>f.submit()</script>)";
  const std::string form = dir.write("form.html", fmt::format(kPage, admin));
  EXPECT_TRUE(holds(browse("file://" + form), "other sites' pages are refused"));
  EXPECT_TRUE(holds(browse("http://rebound.test" + admin.substr(admin.find(':'))),
                    "only an IP address or localhost"));
  EXPECT_EQ(metrics().total("larder_purges_total"), 0);
}

TEST_F(Serving, SighupTakesAGoodFileAndRefusesABadOne) {
  start();
  warm({"/a"});
  configure("routes: {path: /a, origin: " + origin.url() + ", response_headers: {X-Version: two}}");
  node->signal(SIGHUP);
  EXPECT_TRUE(eventually([&] { return holds(get("/a"), "X-Version: two"); }));

  configure("polcy: lru");
  node->signal(SIGHUP);
  EXPECT_TRUE(holds(node->wait_for_line("not reloaded"), "larder.yaml:6: polcy: unknown key"));
  EXPECT_TRUE(holds(get("/a"), "X-Version: two"));
  EXPECT_TRUE(eventually([&] { return metrics().at("larder_last_reload_successful") == 0; }));
  EXPECT_EQ(metrics().at(R"(larder_reloads_total{result="ok"})"), 1);
  EXPECT_EQ(fetches, 1);
}

TEST_F(Serving, SighupRotatesTheLog) {
  configure("access_log: access.log");
  start();
  get("/before");
  ASSERT_TRUE(eventually([&] { return metrics().total("larder_requests_total") == 1; }));
  fs::rename(dir.path() / "access.log", dir.path() / "old.log");
  node->signal(SIGHUP);
  node->wait_for_line("reloaded");
  get("/after");
  stop();
  const auto targets = [&](const char* log) {
    return all_after(read_file(dir.path() / log), R"("target":")", "\"");
  };
  EXPECT_EQ(targets("old.log"), Words{"/before"});
  EXPECT_EQ(targets("access.log"), Words{"/after"});
}

TEST_F(Serving, SigtermFinishesWhatIsUnderWayAndKeepsTheStore) {
  start();
  origin_stalls = true;
  Process client(kCurl + Words{"--header", "Host: example.org", url + "/a"});
  ASSERT_TRUE(eventually([&] { return fetches == 1; }));
  node->signal(SIGTERM);
  EXPECT_TRUE(eventually([&] { return ask_admin("/readyz") == "draining\n"; }));
  EXPECT_EQ(ask_admin("/healthz"), "ok\n");
  origin_stalls = false;
  EXPECT_EQ(client.wait(), 0) << client.err();
  EXPECT_EQ(client.out(), "hello");
  EXPECT_EQ(node->wait(), 0) << node->err();
  start();
  EXPECT_TRUE(hits("/a"));
}

TEST_F(Serving, TheSimulatorReadsTheLogInBothFormats) {
  for (const std::string format : {"json", "combined"}) {
    configure(fmt::format("access_log: {{path: {0}, format: {0}}}", format));
    start();
    for (const char* path : {"/a", "/b?\"", "/a", "/a", "/c", "/b?\"", "/a", "/a"}) get(path);
    stop();
    const Finished result = run_larder(
        {"sim", dir.path() / format, "--policy", "lru", "--size", "1MiB", "--format", "json"});
    ASSERT_EQ(result.exit_code, 0) << result.err;
    EXPECT_EQ(std::stod(all_after(result.out, R"("requests":)", ",}").at(0)), 8) << format;
    EXPECT_EQ(std::stod(all_after(result.out, R"("miss_ratio":)", ",}").at(0)), 3.0 / 8) << format;
  }
}

TEST_F(Serving, PrometheusScrapesItAndAnswersTheManualsQueries) {
  ASSERT_TRUE(is_installed("prometheus")) << "./run test installs it";
  configure("", "{address: 0, token: s3cret}");
  start();
  for (const char* path : {"/a", "/a", "/private"}) get(path);
  const std::string scrape = curl({"--oauth2-bearer", "s3cret", admin + "/metrics"});
  const Finished lint = run({"promtool", "check", "metrics"}, scrape);
  EXPECT_EQ(lint.exit_code, 0) << lint.out << lint.err;

  const std::string settings = dir.write("prometheus.yml", fmt::format(R"(scrape_configs:
- job_name: larder
  scrape_interval: 500ms
  authorization: {{credentials: s3cret}}
  static_configs: [{{targets: ["{}"]}}]
)",
                                                                       admin));
  Process prometheus({"prometheus", "--config.file=" + settings, "--web.listen-address=127.0.0.1:0",
                      "--storage.tsdb.path=" + (dir.path() / "data").string()});
  const std::string address = all_after(prometheus.wait_for_line("Listening on"), "address=").at(0);
  const auto query = [&](const std::string& expression) {
    return curl({"--data-urlencode", "query=" + expression, address + "/api/v1/query"});
  };
  const auto has_a_result = [&](const std::string& expression) {
    return eventually([&] { return holds(query(expression), R"("value":)"); });
  };
  ASSERT_TRUE(has_a_result("sum(larder_requests_total) == 3")) << query("up");
  EXPECT_TRUE(has_a_result("sum(larder_origin_bytes_total) == 10"));
  Words expressions = all_after(manual(), "| `", "`");
  std::erase_if(expressions, [](const std::string& cell) { return !cell.ends_with(')'); });
  EXPECT_GE(expressions.size(), 3U);
  for (const std::string& each : expressions) EXPECT_TRUE(has_a_result(each)) << each;
}

TEST_F(Serving, TheManualNamesEveryMetricAndNoOther) {
  start();
  const Words scraped = all_after(ask_admin("/metrics"), "# TYPE larder_");
  std::set<std::string> names(scraped.begin(), scraped.end());
  const policies::Context as_in_a_node{.capacity = 1 << 20, .services = {.side_thread = true}};
  for (const policies::PolicyInfo& policy : policies::all_policies()) {
    if (policy.simulator_only()) continue;
    for (const auto& gauge : policies::make_policy(policy.name, as_in_a_node)->gauges()) {
      names.insert(fmt::format("policy_{}", gauge.name));
    }
  }
  for (const std::string& documented : all_after(manual(), "\n| `larder_", "`")) {
    EXPECT_EQ(names.erase(documented), 1U) << "there is no metric larder_" << documented;
  }
  for (const std::string& name : names) ADD_FAILURE() << "docs/metrics.md lacks larder_" << name;
}

TEST(Demo, CopesWithPortsInUseAndLeavesNothingBehind) {
  const auto script = [](Call& /*call*/) {};
  const Origin first(script);
  const Origin second(script);
  const TempDir temporary;
  Process demo({"env", "--default-signal=INT", "TMPDIR=" + temporary.path().string(),
                source_dir() / "scripts/demo", larder_binary(), first.address().to_string(),
                second.address().to_string()});
  demo.wait_for_line("Ctrl-C");
  const Words statuses = all_after(demo.out(), "Cache-Status: ", "\n");
  ASSERT_EQ(statuses.size(), 2U);
  EXPECT_TRUE(holds(statuses[0], "uri-miss"));
  EXPECT_TRUE(holds(statuses[1], "; hit"));

  // What it suggests must work as printed.
  std::istringstream lines(demo.out().substr(demo.out().find("terminal:\n") + 10));
  for (std::string line; std::getline(lines, line) && !line.empty();) {
    const Finished result = run({"env", "no_proxy=*", "sh", "-c", line.substr(line.rfind("  "))});
    EXPECT_EQ(result.exit_code, 0) << line << "\n" << result.err;
  }

  ::kill(-demo.pid(), SIGINT);  // To the whole group, as a terminal does.
  EXPECT_EQ(demo.wait(), 0) << demo.err();
  EXPECT_EQ(demo.err(), "");
  EXPECT_TRUE(fs::is_empty(temporary.path()));
}

}  // namespace
}  // namespace larder::test
