#include "server/telemetry/advisor/shadow_set.hpp"

#include <cassert>
#include <cmath>

namespace larder::advisor {

void ShadowSet::add_shadow(std::string_view spec, const policies::Context& context) {
  assert(shadows_.size() < kMostShadows);
  shadows_.push_back(
      {.engine = policies::Engine(spec, context), .ranks_by_size = spec.starts_with("gdsf")});
}

ShadowSet::Mask ShadowSet::serve(const Request& request) {
  access_.time = std::max(access_.time, request.time);
  const auto [found, is_new] = objects_.try_emplace(request.id);
  Object& object = found->second;
  if (is_new) {
    object.id = request.id;
    object.cost = request.cost;
  } else {
    // A hit relinks the neighbours, which are seldom in the processor's cache.
    for (const ShadowEntry& entry : object.entries) {
      __builtin_prefetch(entry.prev, 1);
      __builtin_prefetch(entry.next, 1);
    }
  }
  ++object.holders;
  const std::uint64_t room = room_for(object.cost);
  Mask missed = 0;
  for (std::size_t i = 0; i < shadows_.size(); ++i) {
    ShadowEntry& entry = object.entries[i];
    if (entry.room != 0) {
      shadows_[i].engine.hit(entry, access_);
    } else {
      missed |= Mask{1} << i;
      entry.object = &object;
      admit(shadows_[i], entry, room);
    }
  }
  release(object);
  return missed;
}

template <typename Visitor>
void ShadowSet::for_each_entry(std::uint64_t id, Visitor visit) {
  const auto found = objects_.find(id);
  if (found == objects_.end()) return;
  Object& object = found->second;
  ++object.holders;
  for (std::size_t i = 0; i < shadows_.size(); ++i) {
    if (object.entries[i].room != 0) visit(shadows_[i], object.entries[i]);
  }
  release(object);
}

void ShadowSet::narrow(const SampleRule& rule) {
  rule_ = rule;
  std::vector<std::uint64_t> leaving;
  std::vector<std::uint64_t> staying;
  for (const auto& [id, object] : objects_) {
    (rule.takes(id, object.cost) ? staying : leaving).push_back(id);
  }
  // The table's order differs from run to run.
  std::ranges::sort(leaving);
  std::ranges::sort(staying);
  for (const std::uint64_t id : leaving) {
    for_each_entry(id, [&](Shadow& shadow, ShadowEntry& entry) {
      shadow.engine.remove(entry);
      vacate(shadow, entry);
    });
  }
  for (const std::uint64_t id : staying) {
    for_each_entry(id, [&](Shadow& shadow, ShadowEntry& entry) {
      grow(shadow, entry, room_for(entry.object->cost));
    });
  }
}

double ShadowSet::size_error(std::size_t shadow) const {
  const Shadow& chosen = shadows_[shadow];
  return std::sqrt(std::max(chosen.used_variance, 0.0)) /
         static_cast<double>(chosen.engine.capacity());
}

std::uint64_t ShadowSet::room_for(std::uint64_t cost) const {
  const double chance = rule_.chance(cost);
  return chance == 1 ? cost : std::llround(std::min(static_cast<double>(cost) / chance, 0x1p62));
}

void ShadowSet::admit(Shadow& shadow, ShadowEntry& entry, std::uint64_t room) {
  policies::Engine& engine = shadow.engine;
  entry.key = entry.object->id;
  entry.size = shadow.ranks_by_size ? entry.object->cost : room;
  engine.miss(entry.key, entry.size, access_);
  if (room > engine.capacity()) return;
  if (shadow.ranks_by_size) evict_down_to(shadow, engine.capacity() - room);
  if (!engine.offer(entry, access_, [&](policies::Entry& victim) { vacate(shadow, victim); }))
    return;
  charge(shadow, entry, room);
  ++entry.object->holders;
}

void ShadowSet::grow(Shadow& shadow, ShadowEntry& entry, std::uint64_t room) {
  if (room == entry.room) return;
  charge(shadow, entry, room);
  if (shadow.ranks_by_size) {
    evict_down_to(shadow, shadow.engine.capacity());
  } else {
    shadow.engine.resize(entry, room, access_,
                         [&](policies::Entry& victim) { vacate(shadow, victim); });
  }
}

void ShadowSet::evict_down_to(Shadow& shadow, std::uint64_t room) {
  while (shadow.used > room) {
    shadow.engine.evict_one(access_, [&](policies::Entry& victim) { vacate(shadow, victim); });
  }
}

void ShadowSet::vacate(Shadow& shadow, policies::Entry& base) {
  auto& entry = static_cast<ShadowEntry&>(base);
  charge(shadow, entry, 0);
  release(*entry.object);
}

void ShadowSet::release(Object& object) {
  const std::uint64_t id = object.id;
  if (--object.holders == 0) objects_.erase(id);
}

void ShadowSet::charge(Shadow& shadow, ShadowEntry& entry, std::uint64_t room) {
  const auto variance = [cost = static_cast<double>(entry.object->cost)](std::uint64_t taken) {
    return static_cast<double>(taken) * (static_cast<double>(taken) - cost);
  };
  shadow.used += room - entry.room;
  shadow.used_variance += variance(room) - variance(entry.room);
  entry.room = room;
}

}  // namespace larder::advisor
