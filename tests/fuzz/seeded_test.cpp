#include <gtest/gtest.h>

#include <random>

#include "tests/fuzz/target.hpp"

namespace larder::fuzz {
namespace {

class Mutator {
 public:
  explicit Mutator(const std::vector<std::string>& examples) : examples_(examples) {}

  std::string next() {
    std::string text = example();
    for (std::size_t edits = below(4); edits > 0; --edits) {
      const std::size_t at = below(text.size() + 1);
      const std::string& other = example();
      const std::size_t kind = below(4);
      if (kind == 0) text.replace(at, 1, 1, static_cast<char>(below(256)));
      if (kind == 1) text.replace(at, 1, 1, other[below(other.size())]);
      if (kind == 2) text.erase(at, below(12));
      if (kind == 3) text.insert(at, other, below(other.size()), below(24));
    }
    return text;
  }

 private:
  std::size_t below(std::size_t bound) { return random_() % bound; }
  const std::string& example() { return examples_[below(examples_.size())]; }

  const std::vector<std::string>& examples_;
  std::mt19937_64 random_{1};
};

TEST(Seeded, EveryTargetKeepsItsPropertiesOnDamagedExamples) {
  for (const Target& target : all_targets()) {
    Mutator mutator(target.examples);
    for (int round = 0; round < 20'000; ++round) {
      const std::string input = mutator.next();
      ASSERT_NO_THROW(target.check(input)) << target.name << ": " << testing::PrintToString(input);
    }
  }
}

}  // namespace
}  // namespace larder::fuzz
