#include "ml/boosting.hpp"

#include <fmt/format.h>
#include <xgboost/c_api.h>

#include <algorithm>
#include <boost/json/parse.hpp>
#include <cmath>
#include <memory>
#include <numeric>

#include "base/shared_library.hpp"

namespace larder::ml {
namespace {

namespace json = boost::json;

struct Xgboost {
  SharedLibrary library{"libxgboost.so.0", "this policy needs XGBoost: install libxgboost0"};
  LARDER_IMPORT(library, XGBGetLastError);
  LARDER_IMPORT(library, XGDMatrixCreateFromMat_omp);
  LARDER_IMPORT(library, XGDMatrixSetFloatInfo);
  LARDER_IMPORT(library, XGDMatrixFree);
  LARDER_IMPORT(library, XGBoosterCreate);
  LARDER_IMPORT(library, XGBoosterSetParam);
  LARDER_IMPORT(library, XGBoosterUpdateOneIter);
  LARDER_IMPORT(library, XGBoosterSaveModelToBuffer);
  LARDER_IMPORT(library, XGBoosterPredict);
  LARDER_IMPORT(library, XGBoosterFree);
  // From the OpenMP runtime that XGBoost brings.
  void (*const omp_set_num_threads)(int) = library.find<void(int)>("omp_set_num_threads");
};

const Xgboost& xgboost() {
  static const Xgboost functions;
  return functions;
}

void check(int status) {
  if (status == 0) return;
  const std::string_view message = xgboost().XGBGetLastError();
  throw ModelError(fmt::format("XGBoost: {}", message.substr(0, message.find('\n'))));
}

using Handle = std::unique_ptr<void, int (*)(void*)>;

Handle make_matrix(const Examples& examples) {
  const std::vector<float> values(examples.codes.begin(), examples.codes.end());
  DMatrixHandle raw = nullptr;
  check(xgboost().XGDMatrixCreateFromMat_omp(values.data(), examples.rows(), examples.features, NAN,
                                             &raw, 1));
  Handle matrix(raw, xgboost().XGDMatrixFree);
  check(xgboost().XGDMatrixSetFloatInfo(raw, "label", examples.labels.data(), examples.rows()));
  if (!examples.weights.empty()) {
    check(xgboost().XGDMatrixSetFloatInfo(raw, "weight", examples.weights.data(),
                                          examples.weights.size()));
  }
  return matrix;
}

// Boosting starts from the mean label, so that no trees are spent on finding it.
struct Start {
  const char* objective;
  float prediction;
  float score;
};

Start start_for(const Examples& examples, Loss loss) {
  constexpr float kLeast = 1e-4F;
  auto mean = static_cast<float>(std::reduce(examples.labels.begin(), examples.labels.end(), 0.0) /
                                 static_cast<double>(examples.rows()));
  if (loss == Loss::squared_error) return {"reg:squarederror", mean, mean};
  mean = std::max(mean, kLeast);
  if (loss == Loss::poisson) return {"count:poisson", mean, std::log(mean)};
  mean = std::min(mean, 1 - kLeast);
  return {"binary:logistic", mean, std::log(mean / (1 - mean))};
}

Handle make_booster(DMatrixHandle matrix, const BoostingOptions& options, const Start& start) {
  BoosterHandle raw = nullptr;
  check(xgboost().XGBoosterCreate(&matrix, 1, &raw));
  Handle booster(raw, xgboost().XGBoosterFree);
  const auto set = [&](const char* name, const auto& value) {
    check(xgboost().XGBoosterSetParam(raw, name, fmt::format("{}", value).c_str()));
  };
  set("verbosity", 0);
  set("nthread", 1);
  set("tree_method", "hist");
  set("objective", start.objective);
  set("base_score", start.prediction);
  set("max_depth", options.depth);
  set("eta", options.learning_rate);
  set("min_child_weight", options.min_child_weight);
  set("max_bin", options.bins);
  set("subsample", options.row_share);
  set("colsample_bytree", options.feature_share);
  set("seed", options.seed % 1'000'003);
  // The generator belongs to the thread, and would otherwise remember earlier trainings.
  set("seed_per_iteration", 1);
  return booster;
}

// One tree of XGBoost's JSON model, where a row goes left when its feature is below the condition,
// and a leaf keeps its value in place of a condition.
class LibraryTree {
 public:
  explicit LibraryTree(const json::value& tree)
      : left_(tree.at("left_children").as_array()),
        right_(tree.at("right_children").as_array()),
        features_(tree.at("split_indices").as_array()),
        conditions_(tree.at("split_conditions").as_array()) {}

  // Copies the subtree at `from` to `node`. A leaf above the last level fills all below it.
  void flatten(std::size_t from, std::size_t node, std::span<Forest::Split> splits,
               std::span<float> leaves) const {
    const auto condition = static_cast<float>(conditions_.at(from).to_number<double>());
    const bool is_leaf = left_.at(from).as_int64() < 0;
    if (node >= leaves.size()) {
      if (!is_leaf) throw ModelError("XGBoost grew a tree too deep");
      leaves[node - leaves.size()] = condition;
      return;
    }
    std::size_t left = from;
    std::size_t right = from;
    if (!is_leaf) {
      left = left_.at(from).to_number<std::size_t>();
      right = condition > kAbsent ? left : right_.at(from).to_number<std::size_t>();
      splits[node] = {features_.at(from).to_number<std::uint8_t>(),
                      static_cast<Code>(std::clamp<float>(std::ceil(condition), 0, kAbsent))};
    }
    flatten(left, 2 * node, splits, leaves);
    flatten(right, 2 * node + 1, splits, leaves);
  }

 private:
  const json::array& left_;
  const json::array& right_;
  const json::array& features_;
  const json::array& conditions_;
};

Forest flatten(BoosterHandle booster, std::size_t features, std::size_t depth, float bias) {
  bst_ulong length = 0;
  const char* text = nullptr;
  check(xgboost().XGBoosterSaveModelToBuffer(booster, R"({"format":"json"})", &length, &text));
  const json::value model = json::parse({text, length});
  const json::array& trees = model.at_pointer("/learner/gradient_booster/model/trees").as_array();

  const std::size_t width = std::size_t{1} << depth;
  std::vector<Forest::Split> splits(trees.size() * width);
  std::vector<float> leaves(splits.size());
  for (std::size_t i = 0; i < trees.size(); ++i) {
    LibraryTree(trees[i]).flatten(0, 1, std::span(splits).subspan(i * width, width),
                                  std::span(leaves).subspan(i * width, width));
  }
  return {features, depth, bias, std::move(splits), std::move(leaves)};
}

}  // namespace

void load_xgboost() {
  xgboost();
}

Forest boost_trees(const Examples& examples, const BoostingOptions& options, Pacer& pacer,
                   std::vector<float>* library_scores) {
  if (examples.rows() == 0) throw ModelError("there is nothing to learn from");
  // Parts of XGBoost ignore `nthread`, and would start a thread on every core.
  xgboost().omp_set_num_threads(1);
  const Start start = start_for(examples, options.loss);
  const Handle matrix = make_matrix(examples);
  const Handle booster = make_booster(matrix.get(), options, start);
  for (int tree = 0; tree < options.trees; ++tree) {
    pacer.rest();
    check(xgboost().XGBoosterUpdateOneIter(booster.get(), tree, matrix.get()));
  }
  if (library_scores != nullptr) {
    constexpr int kOutputMargin = 1;
    bst_ulong count = 0;
    const float* scores = nullptr;
    check(xgboost().XGBoosterPredict(booster.get(), matrix.get(), kOutputMargin, 0, 0, &count,
                                     &scores));
    library_scores->assign(scores, scores + count);
  }
  return flatten(booster.get(), examples.features, options.depth, start.score);
}

}  // namespace larder::ml
