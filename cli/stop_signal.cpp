#include "cli/stop_signal.hpp"

#include <semaphore.h>

#include <csignal>

namespace larder::cli {
namespace {

// A handler may run on any thread, and sem_post is safe to call from it.
sem_t signals_seen;

}  // namespace

void catch_stop_signals() {
  ::sem_init(&signals_seen, 0, 0);
  struct sigaction action{};
  action.sa_handler = [](int) { ::sem_post(&signals_seen); };
  action.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  ::sigaction(SIGINT, &action, nullptr);
  ::sigaction(SIGTERM, &action, nullptr);
}

bool stop_signalled() {
  int count = 0;
  ::sem_getvalue(&signals_seen, &count);
  return count > 0;
}

void wait_for_stop_signal() {
  while (::sem_wait(&signals_seen) != 0) continue;
}

}  // namespace larder::cli
