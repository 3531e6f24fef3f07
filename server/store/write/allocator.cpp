#include "server/store/write/allocator.hpp"

#include "base/error.hpp"

namespace larder::store {

bool Allocator::allocate(std::uint64_t count, Extents& extents) {
  const std::lock_guard lock(mutex_);
  if (count > free_) return false;
  while (count > 0) {
    const Extent run = choose(count, extents);
    const std::uint64_t taken = std::min<std::uint64_t>(run.count, count);
    drop(run);
    if (taken < run.count) add(Extent::at(run.start + taken, run.count - taken));
    extend(extents, Extent::at(run.start, taken));
    count -= taken;
  }
  return true;
}

void Allocator::release(const Extents& extents) {
  const std::lock_guard lock(mutex_);
  for (Extent run : extents) {
    const auto next = count_by_start_.lower_bound(run.start);
    const Extent after =
        next != count_by_start_.end() ? Extent{next->first, next->second} : Extent{};
    Extent before;
    if (next != count_by_start_.begin()) before = {std::prev(next)->first, std::prev(next)->second};
    LARDER_INVARIANT(before.end() <= run.start && (after.count == 0 || run.end() <= after.start));

    if (after.count > 0 && run.end() == after.start) {
      drop(after);
      run.count += after.count;
    }
    if (before.count > 0 && before.end() == run.start) {
      drop(before);
      run = {before.start, before.count + run.count};
    }
    add(run);
  }
}

std::uint64_t Allocator::free_blocks() const {
  const std::lock_guard lock(mutex_);
  return free_;
}

void Allocator::add(Extent run) {
  count_by_start_.emplace(run.start, run.count);
  by_count_.emplace(run.count, run.start);
  free_ += run.count;
}

void Allocator::drop(Extent run) {
  count_by_start_.erase(run.start);
  by_count_.erase({run.count, run.start});
  free_ -= run.count;
}

Extent Allocator::choose(std::uint64_t count, const Extents& extents) const {
  if (!extents.empty()) {
    const auto next = count_by_start_.find(static_cast<std::uint32_t>(extents.back().end()));
    if (next != count_by_start_.end()) return {next->first, next->second};
  }
  auto fit = by_count_.lower_bound({static_cast<std::uint32_t>(count), 0});
  if (fit == by_count_.end()) --fit;
  return {fit->second, fit->first};
}

}  // namespace larder::store
