#include "ml/side_thread.hpp"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <csignal>
#include <tuple>
#include <utility>

namespace larder::ml {
namespace {

constexpr Duration kPollInterval = std::chrono::milliseconds(25);
// Steps shorter than this are added up, as a sleep has a cost of its own.
constexpr Duration kLeastWork = std::chrono::milliseconds(1);

// A batch thread never preempts another on waking. The idle class would give way sooner still, but
// then a busy node would never learn, and would be slow to stop. A refusal changes only latency.
void give_way() {
  constexpr int kNicer = 10;
  const sched_param none{};
  pthread_setschedparam(pthread_self(), SCHED_BATCH, &none);
  std::ignore = nice(kNicer);  // On Linux, of this thread alone.
  pthread_setname_np(pthread_self(), "larder-train");
  sigset_t all;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, nullptr);
}

}  // namespace

SideThread::SideThread(double cpu_share, std::function<void(Pacer&)> turn)
    : cpu_share_(cpu_share), thread_([this, turn = std::move(turn)] { run(turn); }) {}

SideThread::~SideThread() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  wake_.notify_one();
  thread_.join();
}

void SideThread::run(const std::function<void(Pacer&)>& turn) {
  give_way();
  try {
    for (;;) {
      sleep(kPollInterval);
      turn(*this);
      SideThread::rest();
    }
  } catch (const Stopped&) {
    return;
  }
}

void SideThread::rest() {
  const Duration work = thread_cpu_time() - paid_until_;
  if (work < kLeastWork) return;
  paid_until_ += work;
  sleep(std::chrono::duration_cast<Duration>(work * (1 / cpu_share_ - 1)));
}

void SideThread::sleep(Duration duration) {
  std::unique_lock lock(mutex_);
  if (wake_.wait_for(lock, duration, [this] { return stopping_; })) throw Stopped();
}

}  // namespace larder::ml
