#pragma once

#include <memory>

#include "server/advisor/advice.hpp"
#include "server/advisor/subject.hpp"
#include "server/advisor/tap.hpp"

namespace larder::advisor {

// Runs a study of a live cache on a thread of its own: docs/advisor.md. Any thread may call it.
class Advisor {
 public:
  Advisor();
  ~Advisor();
  Advisor(const Advisor&) = delete;
  Advisor& operator=(const Advisor&) = delete;

  // Begins a new study, unless only `used` differs from the present one's subject, or there is
  // no capacity.
  void watch(const Subject& subject);
  // One for each thread that serves requests. It lasts as long as the advisor.
  Tap& add_tap();
  // Does now, on this thread, what the advisor's own does many times a second.
  void catch_up();

  // As of the last catching up. It never waits for the shadows.
  Advice advice() const;
  // Of the advisor's own thread.
  double cpu_seconds() const;

 private:
  class Worker;
  std::unique_ptr<Worker> worker_;
};

}  // namespace larder::advisor
