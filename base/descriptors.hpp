#pragma once

#include <cstdint>

namespace larder {

// Lets the process open as many files and sockets as the system allows, and returns that number.
std::uint64_t raise_descriptor_limit();

// How a node divides its file descriptors, so that clients cannot use up those that origins, the
// admin listener and files need.
class DescriptorBudget {
 public:
  // For the process's present limit, less what it has open.
  static DescriptorBudget of_this_process();
  DescriptorBudget(std::uint64_t limit, std::uint64_t in_use);

  std::uint64_t limit() const { return limit_; }
  std::uint64_t client_connections() const { return client_connections_; }
  // The kernel hands out the lowest free number, so a high one shows that all below it are taken.
  bool is_reserved(int descriptor) const { return descriptor >= first_reserved_; }
  // Whether traffic may open one more without touching the reserve. It makes two system calls.
  bool has_room() const;

 private:
  std::uint64_t limit_;
  std::int64_t first_reserved_;
  std::uint64_t client_connections_;
};

}  // namespace larder
