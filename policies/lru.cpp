// Least recently used.

#include "policies/queue.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

class Lru final : public QueuePolicy {
 public:
  void on_hit(Entry& entry, const Access& /*access*/) override { queue_.move_to_front(entry); }
};

}  // namespace

std::unique_ptr<Policy> make_lru(const Context& /*context*/, Parameters& /*parameters*/) {
  return std::make_unique<Lru>();
}

}  // namespace larder::policies
