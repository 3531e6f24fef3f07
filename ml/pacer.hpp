#pragma once

namespace larder::ml {

// Unwinds a training whose trainer is stopping. Not a std::exception, so no handler takes it for a
// failure.
struct Stopped {};

// Holds a training to its CPU budget. This one, for a caller who is waiting, never rests.
class Pacer {
 public:
  virtual ~Pacer() = default;
  // Call between steps of a few milliseconds. May sleep, or throw Stopped.
  virtual void rest() {}
};

}  // namespace larder::ml
