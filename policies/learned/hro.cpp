#include "policies/learned/hro.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace larder::policies {

std::uint32_t HroWindow::add(ObjectKey key, std::uint64_t size) {
  const auto [found, is_new] = index_.try_emplace(key, objects_.size());
  if (is_new) {
    objects_.push_back({.size = size});
    distinct_bytes_ += std::min(size, UINT64_MAX - distinct_bytes_);
  }
  ++objects_[found->second].requests;
  return found->second;
}

std::uint64_t HroWindow::memory_bytes() const {
  return index_.capacity() * (sizeof(decltype(index_)::value_type) + 1) +
         objects_.capacity() * sizeof(Object);
}

std::vector<float> HroWindow::shares_held(std::uint64_t capacity,
                                          const std::vector<double>& worth) const {
  std::vector<std::uint32_t> order(objects_.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](std::uint32_t i) { return std::pair(-worth[i], i); });

  std::vector<float> shares(objects_.size());
  std::uint64_t room = capacity;
  for (const std::uint32_t i : order) {
    const std::uint64_t size = objects_[i].size;
    if (size > capacity) continue;
    if (size > room) {
      shares[i] = static_cast<float>(room) / static_cast<float>(size);
      break;
    }
    shares[i] = 1;
    room -= size;
  }
  return shares;
}

double HroWindow::zipf_exponent() const {
  if (objects_.size() < 2) return 0;
  std::vector<std::uint32_t> counts;
  counts.reserve(objects_.size());
  for (const Object& object : objects_) counts.push_back(object.requests);
  std::ranges::sort(counts, std::greater());

  double rank = 0;
  double sum_x = 0;
  double sum_y = 0;
  double sum_xx = 0;
  double sum_xy = 0;
  for (const std::uint32_t count : counts) {
    const double x = std::log(++rank);
    const double y = std::log(count);
    sum_x += x;
    sum_y += y;
    sum_xx += x * x;
    sum_xy += x * y;
  }
  return -(rank * sum_xy - sum_x * sum_y) / (rank * sum_xx - sum_x * sum_x);
}

}  // namespace larder::policies
