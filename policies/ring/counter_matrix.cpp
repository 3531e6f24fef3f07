#include "policies/ring/counter_matrix.hpp"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

namespace larder::ring {
namespace {

// A Fenwick tree of the steps between one column's counters.
class Steps {
 public:
  explicit Steps(std::size_t rows) : sums_(rows + 1) {}

  // Wraps round, so adding -x takes x away.
  void add(std::size_t row, std::uint64_t bytes) {
    total_ += bytes;
    for (std::size_t i = row + 1; i < sums_.size(); i += i & -i) sums_[i] += bytes;
  }

  std::uint64_t sum_from(std::size_t row) const {
    std::uint64_t sum = total_;
    for (std::size_t i = row; i > 0; i -= i & -i) sum -= sums_[i];
    return sum;
  }

 private:
  std::vector<std::uint64_t> sums_;
  std::uint64_t total_ = 0;
};

}  // namespace

CounterMatrix::CounterMatrix(std::span<const Sample> samples) {
  absl::flat_hash_map<std::pair<std::uint64_t, std::uint64_t>, std::uint32_t> latest;
  requests_.reserve(samples.size());
  for (const Sample& sample : samples) {
    const auto now = static_cast<std::uint32_t>(requests_.size());
    Request request{.size = sample.size, .first = now};
    const auto [found, is_new] = latest.try_emplace({sample.hash, sample.size}, now);
    if (!is_new) {
      request.previous = std::exchange(found->second, now);
      request.first = requests_[request.previous].first;
      requests_[request.previous].next = now;
    }
    requests_.push_back(request);
  }
}

std::vector<std::uint64_t> CounterMatrix::stack_distances(Columns columns,
                                                          std::uint64_t capacity) const {
  std::vector<std::uint64_t> distances(columns.size(), kInfinite);
  Steps steps(columns.size());
  for (std::size_t j = 0; j < columns.size(); ++j) {
    const Request& request = requests_[columns[j]];
    if (request.size > capacity) continue;
    if (request.previous != kNone) {
      const auto i = static_cast<std::size_t>(std::ranges::lower_bound(columns, request.previous) -
                                              columns.begin());
      distances[j] = steps.sum_from(i);
      steps.add(i, -request.size);
    }
    steps.add(j, request.size);
  }
  return distances;
}

}  // namespace larder::ring
