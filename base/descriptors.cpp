#include "base/descriptors.hpp"

#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

namespace larder {
namespace {

constexpr std::uint64_t kMostReserved = 256;
constexpr std::uint64_t kMostKeptForOrigins = 8192;

// Negative if there is none.
int lowest_free_descriptor() {
  const int descriptor = ::eventfd(0, EFD_CLOEXEC);
  if (descriptor >= 0) ::close(descriptor);
  return descriptor;
}

}  // namespace

std::uint64_t raise_descriptor_limit() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{.rlim_cur = limit.rlim_max, .rlim_max = limit.rlim_max};
  return ::setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

DescriptorBudget DescriptorBudget::of_this_process() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return {std::min<std::uint64_t>(limit.rlim_cur, INT_MAX),
          static_cast<std::uint64_t>(std::max(0, lowest_free_descriptor()))};
}

DescriptorBudget::DescriptorBudget(std::uint64_t limit, std::uint64_t in_use) : limit_(limit) {
  const std::uint64_t unused = limit - std::min(limit, in_use);
  const std::uint64_t reserved = std::min(unused / 8, kMostReserved);
  const std::uint64_t for_traffic = unused - reserved;
  first_reserved_ = static_cast<std::int64_t>(limit - reserved);
  client_connections_ = for_traffic - std::min(for_traffic / 4, kMostKeptForOrigins);
}

bool DescriptorBudget::has_room() const {
  const int descriptor = lowest_free_descriptor();
  return descriptor >= 0 && !is_reserved(descriptor);
}

}  // namespace larder
