#include <gtest/gtest.h>

#include <cmath>
#include <cstdlib>
#include <random>

#include "base/error.hpp"
#include "base/shared_library.hpp"
#include "ml/boosting.hpp"
#include "ml/dqn.hpp"
#include "tests/support/temp_dir.hpp"

namespace larder::ml {
namespace {

constexpr std::size_t kFeatures = 6;

std::vector<Instructions> usable_instructions() {
  std::vector<Instructions> usable;
  for (const auto each : {Instructions::portable, Instructions::avx2}) {
    if (each <= best_instructions()) usable.push_back(each);
  }
  return usable;
}

// Labels of zero and one suit every loss. The splits must find the ends of the range of codes.
Examples make_examples() {
  std::mt19937 random(7);
  Examples examples(kFeatures);
  for (std::size_t i = 0; i < 20 * kBatchRows; ++i) {
    std::array<Code, kFeatures> row{};
    for (Code& code : row) code = static_cast<Code>(random());
    if (random() % 4 == 0) row[2] = kAbsent;
    if (random() % 4 == 0) row[3] = 0;
    const bool label = (row[0] > row[1]) != (row[2] == kAbsent) || row[3] == 0;
    examples.add(row, label ? 1 : 0);
  }
  return examples;
}

std::span<const Code> row_of(const Examples& examples, std::size_t row) {
  return std::span(examples.codes).subspan(row * kFeatures, kFeatures);
}

std::string bytes_of(const Forest& forest) {
  ModelWriter writer;
  forest.write(writer);
  return writer.bytes();
}

TEST(Code, KeepsOrderAndLosesAtMostAnEighth) {
  EXPECT_EQ(encode(0.0F), 0);
  EXPECT_EQ(encode(UINT64_MAX), kAbsent - 1);
  for (std::uint64_t value = 1; value < 3'000'000'000; value += 1 + value / 20) {
    EXPECT_GE(encode(value), encode(value - 1));
    const double ratio = (decode(encode(value)) + 1) / static_cast<double>(value + 1);
    EXPECT_LE(ratio, 1.0001);
    EXPECT_GE(ratio, 8.0 / 9);
  }
}

TEST(Forest, ScoresAsXgboostDoesAtEveryDepthLossAndWidth) {
  const Examples examples = make_examples();
  Pacer pacer;
  for (const Loss loss : {Loss::squared_error, Loss::poisson, Loss::logistic}) {
    for (std::size_t depth = Forest::kMinDepth; depth <= Forest::kMaxDepth; ++depth) {
      std::vector<float> expected;
      const Forest forest = boost_trees(
          examples, {.loss = loss, .trees = 12, .depth = depth, .bins = depth == 5 ? 32 : 256},
          pacer, &expected);
      ASSERT_EQ(expected.size(), examples.rows());

      for (std::size_t first = 0; first < examples.rows(); first += kBatchRows) {
        std::array<Column, kFeatures> columns{};
        BatchScores singly{};
        for (std::size_t i = 0; i < kBatchRows; ++i) {
          const auto row = row_of(examples, first + i);
          singly[i] = forest.score(row);
          ASSERT_NEAR(singly[i], expected[first + i], 1e-5);
          for (std::size_t f = 0; f < kFeatures; ++f) columns[f][i] = row[f];
        }
        for (const Instructions instructions : usable_instructions()) {
          BatchScores together{};
          forest.score(columns, kBatchRows, together, instructions);
          ASSERT_EQ(together, singly);
        }
      }
    }
  }
}

TEST(Boosting, LearnsTheLabelsAndRepeatsExactly) {
  const Examples examples = make_examples();
  Pacer pacer;
  const BoostingOptions options{.row_share = 0.8, .feature_share = 0.8};
  const Forest forest = boost_trees(examples, options, pacer);
  std::size_t wrong = 0;
  for (std::size_t i = 0; i < examples.rows(); ++i) {
    wrong += std::abs(forest.score(row_of(examples, i)) - examples.labels[i]) > 0.5 ? 1 : 0;
  }
  EXPECT_LT(wrong, examples.rows() / 20);
  EXPECT_EQ(bytes_of(boost_trees(examples, options, pacer)), bytes_of(forest));
}

TEST(Boosting, HeedsWeights) {
  Examples examples(1);
  const std::array<Code, 1> row{3};
  examples.add(row, 0);
  examples.add(row, 1);
  examples.weights = {100, 900};
  Pacer pacer;
  EXPECT_NEAR(boost_trees(examples, {}, pacer).score(row), 0.9, 0.01);
}

TEST(Boosting, ReportsWhatItCannotLearnFrom) {
  Pacer pacer;
  Examples examples(1);
  EXPECT_THROW(boost_trees(examples, {}, pacer), ModelError);
  examples.add(std::array<Code, 1>{1}, -1);
  EXPECT_THROW(boost_trees(examples, {.loss = Loss::poisson}, pacer), ModelError);
}

TEST(Forest, ReadsBackWhatItWroteAndRefusesTheRest) {
  Pacer pacer;
  const std::string bytes = bytes_of(boost_trees(make_examples(), {.trees = 2}, pacer));
  const auto read = [](std::string_view from, std::size_t features) {
    ModelReader reader(from);
    return Forest::read(reader, features);
  };
  EXPECT_EQ(bytes_of(read(bytes, kFeatures)), bytes);
  EXPECT_THROW(read(bytes, kFeatures + 1), ModelError);
  for (std::size_t length = 0; length < bytes.size(); ++length) {
    EXPECT_THROW(read(bytes.substr(0, length), kFeatures), ModelError);
  }
  std::string unknown_feature = bytes;
  unknown_feature[bytes.size() - 2] = kFeatures;
  EXPECT_THROW(read(unknown_feature, kFeatures), ModelError);
  EXPECT_THROW(Forest(1, 7, 0, {}, {}), ModelError);
  EXPECT_THROW(Forest(1, 5, NAN, {}, {}), ModelError);
}

TEST(Network, RefusesWeightsThatDoNotFit) {
  EXPECT_THROW(Network(std::vector<float>(3)), ModelError);
  EXPECT_THROW(Network(std::vector<float>(Network::kWeights, NAN)), ModelError);
}

// `near` earns 1 and ends the episode. `far` earns nothing, but leads to a choice of `near`.
TEST(Dqn, LearnsDiscountedValuesAndExportsThemExactly) {
  const Network::Input near{1, 0, 0.5, -1};
  const Network::Input far{-1, 1, 0, 0.5};
  const Network::Input poor{0, -1, 1, 0};
  const std::vector<Transition> batch{
      {.action = near, .reward = 1},
      {.action = poor, .reward = -1},
      {.action = far, .discount = 0.5, .next_actions = {poor, near}}};
  const auto dqn = DqnModule().make(Network::untrained(1));
  for (int step = 1; step <= 200; ++step) {
    dqn->learn(batch, 1e-3);
    if (step % 20 == 0) dqn->update_target();
  }

  std::vector<Network::Input> inputs{near, poor, far};
  for (int i = 0; i < 34; ++i) {
    const auto x = static_cast<float>(i);
    inputs.push_back({std::sin(x), std::cos(x), x / 10, -x / 20});
  }
  const std::vector<float> expected = dqn->scores(inputs);
  EXPECT_NEAR(expected[0], 1, 0.05);
  EXPECT_NEAR(expected[1], -1, 0.05);
  EXPECT_NEAR(expected[2], 0.5, 0.05);

  const Network network(dqn->weights());
  std::vector<float> portable(inputs.size());
  network.score(inputs, portable, Instructions::portable);
  for (std::size_t i = 0; i < inputs.size(); ++i) EXPECT_NEAR(portable[i], expected[i], 1e-4);
  for (const Instructions instructions : usable_instructions()) {
    std::vector<float> scores(inputs.size());
    network.score(inputs, scores, instructions);
    EXPECT_EQ(scores, portable);
  }
}

template <typename Action>
std::string complaint_of(Action action) {
  try {
    action();
  } catch (const UserError& error) {
    return error.what();
  }
  return "";
}

TEST(Dqn, SaysWhatIsMissing) {
  const test::TempDir modules;
  setenv("LARDER_MODULES", modules.path().c_str(), 1);
  const auto load = [] { return DqnModule(); };
  EXPECT_NE(complaint_of(load).find("larder-dqn.so, which is not in " + modules.path().string()),
            std::string::npos);
  modules.write("larder-dqn.so", "not a library");
  EXPECT_NE(complaint_of(load).find("libtorch2.6 on Debian 13"), std::string::npos);
  unsetenv("LARDER_MODULES");
}

TEST(SharedLibrary, FindsAFunctionOrNamesIt) {
  const SharedLibrary maths("libm.so.6", "mend it");
  EXPECT_EQ(maths.find<double(double)>("sqrt")(9), 3);
  const std::string complaint = complaint_of([&] { maths.find<void()>("no_such_function"); });
  EXPECT_TRUE(complaint.ends_with("no_such_function; mend it")) << complaint;
}

}  // namespace
}  // namespace larder::ml
