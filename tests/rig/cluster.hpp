#pragma once

#include "tests/rig/rig.hpp"

namespace larder::test {

// Nodes with a static list, in front of one scripted origin. Each has its own clock.
struct TestCluster : HasOrigin {
  // `common` is as for Rig. `settings` goes into the cluster section, as in "hot_size: 0".
  TestCluster(std::size_t size, Origin::Script script, std::string common = {},
              std::string settings = "secret: open-sesame");

  TestNode& operator[](std::size_t index) { return nodes.at(index); }
  const std::string& name(std::size_t index) const { return names_.at(index); }

  // Starts a node that is in no cluster yet, and gives its index.
  std::size_t add(node::Surroundings surroundings = {});
  // For a node that its peers reach at another address. Call it before list().
  void rename(std::size_t index, std::string name) { names_.at(index) = std::move(name); }
  // Reloads a node with these peers and, if they are given, other settings.
  void list(std::size_t index, const std::vector<std::string>& peers,
            const std::string& settings = {});
  // Gives every running node a list of all that run.
  void list_all();
  std::vector<std::string> running() const;

  // By the list of the node at `asked`.
  std::string owner(std::string_view target, std::size_t asked = 0);
  // A target that starts with `stem`, and that the node of this name owns.
  std::string target_of(const std::string& name, std::string_view stem = "/",
                        std::size_t asked = 0);

  void advance(Duration by);
  // Over the running nodes.
  double total(const std::string& metric);

  std::deque<TestNode> nodes;
  std::string yaml;  // For each later add() and list().

 private:
  std::string settings_;
  std::vector<std::string> names_;
};

}  // namespace larder::test
