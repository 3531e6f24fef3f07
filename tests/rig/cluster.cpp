#include "tests/rig/cluster.hpp"

#include <fmt/format.h>

namespace larder::test {

TestCluster::TestCluster(std::size_t size, Origin::Script script, std::string common,
                         std::string settings)
    : HasOrigin{Origin(std::move(script))},
      yaml(with_origin(std::move(common))),
      settings_(std::move(settings)) {
  while (nodes.size() < size) add();
  list_all();
}

std::size_t TestCluster::add(node::Surroundings surroundings) {
  names_.push_back(nodes.emplace_back(yaml, std::move(surroundings)).address().to_string());
  return nodes.size() - 1;
}

void TestCluster::list(std::size_t index, const std::vector<std::string>& peers,
                       const std::string& settings) {
  const std::string text =
      fmt::format("{}\ncluster: {{self: {}, peers: [{}], {}}}\n", yaml, name(index),
                  fmt::join(peers, ", "), settings.empty() ? settings_ : settings);
  if (!nodes.at(index).reload(text)) throw std::runtime_error("the node refused " + text);
}

std::vector<std::string> TestCluster::running() const {
  std::vector<std::string> found;
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    if (nodes[i].node) found.push_back(name(i));
  }
  return found;
}

void TestCluster::list_all() {
  // The newest first, so that nobody is told of a peer that is in no cluster yet.
  for (std::size_t i = nodes.size(); i-- > 0;) {
    if (nodes[i].node) list(i, running());
  }
}

std::string TestCluster::owner(std::string_view target, std::size_t asked) {
  constexpr std::string_view kField = R"("owner":")";
  const std::string json =
      nodes.at(asked).admin(fmt::format("/inspect?url=http://example.test{}", target)).body;
  const std::string rest = json.substr(json.find(kField)).substr(kField.size());
  return rest.substr(0, rest.find('"'));
}

std::string TestCluster::target_of(const std::string& name, std::string_view stem,
                                   std::size_t asked) {
  for (int number = 0; number < 1000; ++number) {
    std::string target = fmt::format("{}{}", stem, number);
    if (owner(target, asked) == name) return target;
  }
  throw std::runtime_error(name + " owns nothing");
}

void TestCluster::advance(Duration by) {
  for (TestNode& each : nodes) each.clock.advance(by);
}

double TestCluster::total(const std::string& metric) {
  double sum = 0;
  for (const TestNode& each : nodes) {
    if (each.node) sum += each.metrics().total(metric);
  }
  return sum;
}

}  // namespace larder::test
