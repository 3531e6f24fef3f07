#pragma once

#include <algorithm>
#include <cstddef>

namespace larder::policies {

// A walk over a packed table, from its last slot down. A removal fills its hole with the last row,
// so in this direction it hides no row from the walk.
class SlotWalk {
 public:
  void start(std::size_t size) { left_ = size; }

  // `size` is the table's present size. False once the walk is over.
  template <typename Visit>
  bool step(std::size_t size, std::size_t steps, Visit visit) {
    for (left_ = std::min(left_, size); steps > 0 && left_ > 0; --steps) visit(--left_);
    return left_ > 0;
  }

 private:
  std::size_t left_ = 0;
};

}  // namespace larder::policies
