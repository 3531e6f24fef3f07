#include "lab/sim/cache_run.hpp"

namespace larder::sim {
namespace {

constexpr std::size_t kLookAhead = 6;

policies::Context context_for(const Task& task) {
  return {
      .capacity = task.capacity, .seed = task.options.seed, .objective = task.options.objective};
}

}  // namespace

CacheRun::CacheRun(const Task& task) : engine_(task.spec, context_for(task)) {
  if (task.options.charge_policy_memory) engine_.charge_policy_memory();
}

inline void CacheRun::store(const Event& event) {
  ObjectTable::Object& object = objects_.add(event.id);
  object.size = event.cost;
  object.body_size = event.size;
  const auto forget = [&](policies::Entry& victim) {
    objects_.remove(static_cast<ObjectTable::Object&>(victim));
  };
  if (engine_.offer(object, event.access, forget)) {
    outcome_.bytes_written += event.cost;
  } else {
    objects_.remove(object);
  }
}

inline void CacheRun::report_miss(const Event& event) {
  engine_.miss(event.id, event.cost == kUnstorable ? event.size : event.cost, event.access);
}

inline void CacheRun::serve(const Event& event) {
  if (!arrivals_.empty()) end_fetches(event.access);
  if (ObjectTable::Object* object = objects_.find(event.id)) {
    if (object->body_size == event.size) return engine_.hit(*object, event.access);
    // Another size is another version, which must be fetched.
    engine_.remove(*object);
    objects_.remove(*object);
  }
  report_miss(event);
  if (event.access.fetch_time.count() > 0) return await_fetch(event);
  outcome_.miss(event);
  store(event);
}

void CacheRun::consume(std::span<const Event> events) {
  for (std::size_t i = 0; i < events.size(); ++i) {
    if (i + 2 * kLookAhead < events.size()) {
      objects_.prefetch(events[i + kLookAhead].id, events[i + 2 * kLookAhead].id);
    }
    serve(events[i]);
  }
}

bool CacheRun::lacks(const Event& event) {
  end_fetches(event.access);
  return objects_.find(event.id) == nullptr && !fetches_.contains(event.id);
}

bool CacheRun::lend(const Event& event) {
  end_fetches(event.access);
  ObjectTable::Object* object = objects_.find(event.id);
  if (object == nullptr || object->body_size != event.size) return false;
  engine_.hit(*object, event.access);
  return true;
}

void CacheRun::borrow(const Event& event) {
  report_miss(event);
  store(event);
}

void CacheRun::await_fetch(const Event& event) {
  const auto [found, is_new] = fetches_.try_emplace(event.id);
  Fetch& fetch = found->second;
  if (is_new || fetch.latest.size != event.size) {
    outcome_.miss(event);
    fetch.due = event.access.time + event.access.fetch_time;
    arrivals_.emplace_back(fetch.due, event.id);
  } else {
    outcome_.delayed_hit(event, fetch.due - event.access.time);
  }
  fetch.latest = event;
}

void CacheRun::end_fetches(const policies::Access& now) {
  for (; !arrivals_.empty() && arrivals_.front().first <= now.time; arrivals_.pop_front()) {
    const auto [due, id] = arrivals_.front();
    const auto found = fetches_.find(id);
    // A fetch of a newer version may have taken this one's place.
    if (found == fetches_.end() || found->second.due != due) continue;
    Event& arrival = found->second.latest;
    arrival.access.time = due;
    arrival.access.position = now.position - 1;
    store(arrival);
    fetches_.erase(found);
  }
}

Outcome CacheRun::finish() {
  outcome_.evictions = engine_.evictions();
  outcome_.objects = engine_.count();
  outcome_.policy_memory = engine_.policy_memory();
  outcome_.gauges = engine_.gauges();
  return std::move(outcome_);
}

}  // namespace larder::sim
