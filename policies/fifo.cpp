// First in, first out: what a cache that is written as a log does.

#include "policies/queue.hpp"
#include "policies/registry.hpp"

namespace larder::policies {
namespace {

class Fifo final : public QueuePolicy {
 public:
  void on_hit(Entry& /*entry*/, const Access& /*access*/) override {}
};

}  // namespace

std::unique_ptr<Policy> make_fifo(const Context& /*context*/, Parameters& /*parameters*/) {
  return std::make_unique<Fifo>();
}

}  // namespace larder::policies
