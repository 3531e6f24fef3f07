// SCIP and SCI: one LRU queue, entered at the end that ScipAdvisor chooses.

#include "policies/queue.hpp"
#include "policies/registry.hpp"
#include "policies/scip_advisor.hpp"

namespace larder::policies {
namespace {

using Rules = ScipAdvisor::Rules;

class Scip final : public QueuePolicy {
 public:
  Scip(const Context& context, Parameters& parameters, Rules rules)
      : advisor_(context, parameters, rules) {}

  void on_hit(Entry& entry, const Access& /*access*/) override {
    queue_.remove(entry);
    place(entry, advisor_.on_hit(entry));
  }

  void on_miss(ObjectKey /*key*/, std::uint64_t /*size*/, const Access& /*access*/) override {
    advisor_.on_miss();
  }

  bool admits(const Entry& newcomer, std::uint64_t /*shortfall*/,
              const Access& /*access*/) override {
    advisor_.on_offer(newcomer);
    return true;
  }

  Entry& evict(const Access& /*access*/) override {
    Entry& victim = queue_.pop_back();
    advisor_.on_evict(victim, queue_.count());
    return victim;
  }

  void on_insert(Entry& entry, const Access& /*access*/) override {
    place(entry, advisor_.on_insert(entry));
  }

  std::uint64_t memory_bytes() const override { return advisor_.memory_bytes(); }
  std::vector<Gauge> gauges() const override { return advisor_.gauges(); }

 private:
  void place(Entry& entry, InsertPos position) {
    if (position == InsertPos::mru) {
      queue_.push_front(entry);
    } else {
      queue_.push_back(entry);
    }
  }

  ScipAdvisor advisor_;
};

}  // namespace

std::unique_ptr<Policy> make_scip(const Context& context, Parameters& parameters) {
  const Rules rules = parameters.flag("literal", false) ? Rules::literal : Rules::own_history;
  return std::make_unique<Scip>(context, parameters, rules);
}

std::unique_ptr<Policy> make_sci(const Context& context, Parameters& parameters) {
  return std::make_unique<Scip>(context, parameters, Rules::insertion_only);
}

}  // namespace larder::policies
