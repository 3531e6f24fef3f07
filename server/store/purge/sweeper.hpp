#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "server/store/index/catalog.hpp"

namespace larder::store {

// The thread that applies marks to the objects that nobody looks up, so that their space is freed
// and the marks can be retired. It limits its read rate unless marks pile up. It also rekeys the
// objects of an older format.
class Sweeper {
 public:
  Sweeper(StoreState& state, Catalog& catalog) : state_(state), catalog_(catalog) {}

  void start();
  // The store must be closed to new work.
  void stop();
  // One round at full speed, on the caller's thread.
  void sweep_now();

 private:
  struct HeadRead;

  void run();
  bool is_under_pressure() const;
  bool may_continue() const;
  void sweep(bool paced);
  // These three need the store's lock. The first adds to `reads` if it needs the disk.
  void visit(InodeNumber number, std::uint64_t target, std::vector<HeadRead>& reads);
  void finish(const HeadRead& read);
  void retire(std::uint64_t target);
  void read_all(std::vector<HeadRead>& reads);
  // False once the store is closed.
  bool rest(Duration time);

  StoreState& state_;
  Catalog& catalog_;
  std::mutex mutex_;
  std::condition_variable closing_;
  std::thread thread_;
};

}  // namespace larder::store
