#pragma once

#include <absl/container/node_hash_map.h>

#include <array>
#include <string>
#include <vector>

#include "policies/engine.hpp"
#include "server/telemetry/advisor/sample.hpp"

namespace larder::advisor {

// Caches without contents that all see one sample of the objects, after "Cache Modeling and
// Optimization using Miniature Simulations". That paper shrinks the cache by the one sampling rate.
// Here chances differ, so each cache keeps its size and an object takes its cost over its chance.
class ShadowSet {
 public:
  static constexpr std::size_t kMostShadows = 9;
  static constexpr std::size_t kMostObjects = 65'536;
  // Bit i stands for the i-th shadow.
  using Mask = std::uint32_t;

  explicit ShadowSet(const SampleRule& rule) : rule_(rule) {}
  void add_shadow(std::string_view spec, const policies::Context& context);

  // For a request that the rule takes. Gives the shadows that missed.
  Mask serve(const Request& request);
  // `rule` must take no object that the present one leaves out.
  void narrow(const SampleRule& rule);

  const SampleRule& rule() const { return rule_; }
  std::size_t objects() const { return objects_.size(); }
  // The standard error of the room that a shadow's residents stand for, as a share of its size.
  double size_error(std::size_t shadow) const;

 private:
  struct Object;

  // An object's entry in one shadow cache.
  struct ShadowEntry : policies::Entry {
    Object* object = nullptr;
    std::uint64_t room = 0;  // Zero while it is not resident.
  };

  struct Object {
    std::uint64_t id = 0;
    std::uint64_t cost = 0;
    unsigned holders = 0;  // Shadows, and the call that is working on it.
    std::array<ShadowEntry, kMostShadows> entries;
  };

  struct Shadow {
    policies::Engine engine;
    // Such a policy must see unscaled costs. Its engine never fills, so the shadow evicts for it.
    bool ranks_by_size = false;
    std::uint64_t used = 0;
    double used_variance = 0;
  };

  std::uint64_t room_for(std::uint64_t cost) const;
  void admit(Shadow& shadow, ShadowEntry& entry, std::uint64_t room);
  void grow(Shadow& shadow, ShadowEntry& entry, std::uint64_t room);
  void evict_down_to(Shadow& shadow, std::uint64_t room);
  void vacate(Shadow& shadow, policies::Entry& base);
  void release(Object& object);
  static void charge(Shadow& shadow, ShadowEntry& entry, std::uint64_t room);
  template <typename Visitor>
  void for_each_entry(std::uint64_t id, Visitor visit);

  SampleRule rule_;
  policies::Access access_;
  absl::node_hash_map<std::uint64_t, Object> objects_;
  std::vector<Shadow> shadows_;
};

}  // namespace larder::advisor
