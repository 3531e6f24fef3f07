#pragma once

#include <chrono>
#include <cstdint>

namespace larder::ml {

// The recent cost of scoring one object. Only a few calls are timed, as reading the clock costs as
// much as scoring does.
class InferenceMeter {
 public:
  // Calls `infer`, which scores `objects` objects.
  template <typename Infer>
  void run(std::size_t objects, Infer infer) {
    const bool timed = calls_++ % kTimeEvery == 0;
    const auto start = timed ? Watch::now() : Watch::time_point();
    infer();
    if (!timed) return;
    seconds_ = kKeep * seconds_ + std::chrono::duration<double>(Watch::now() - start).count();
    objects_ = kKeep * objects_ + static_cast<double>(objects);
  }

  double seconds_per_object() const { return objects_ > 0 ? seconds_ / objects_ : 0; }

 private:
  using Watch = std::chrono::steady_clock;
  static constexpr std::uint64_t kTimeEvery = 64;
  static constexpr double kKeep = 0.99;

  std::uint64_t calls_ = 0;
  double seconds_ = 0;
  double objects_ = 0;
};

}  // namespace larder::ml
