#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "server/store/catalog.hpp"

namespace larder::store {

// The thread that takes the marks to the objects that nobody looks up, so that their space is
// freed and the marks can go. It reads heads at a gentle pace, unless marks pile up.
class Sweeper {
 public:
  Sweeper(Parts& parts, Catalog& catalog) : parts_(parts), catalog_(catalog) {}

  void start();
  // The store must be closed to new work.
  void stop();
  // One round at full speed, on the caller's thread.
  void sweep_now();

 private:
  void run();
  bool is_pressed() const;
  void sweep(bool paced);
  // Gives whether it read from the disk.
  bool visit(std::unique_lock<std::mutex>& lock, Inode& inode);
  // False once the store is closed.
  bool rest(Duration time);

  Parts& parts_;
  Catalog& catalog_;
  std::mutex mutex_;
  std::condition_variable closing_;
  std::thread thread_;
};

}  // namespace larder::store
