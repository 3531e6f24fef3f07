#pragma once

#include <optional>
#include <string>
#include <vector>

#include "server/cluster/coordinator.hpp"

// What a cluster keeps in etcd and on each node's disk. Every parse() throws UserError.
namespace larder::cluster::etcd {

inline constexpr const char* kMembers = "members/";
inline constexpr const char* kBalancer = "balancer";
inline constexpr const char* kRing = "ring";
inline constexpr const char* kRingStamp = "ring-stamp";
inline constexpr const char* kSummaries = "summaries/";
inline constexpr const char* kPurges = "purges/";
inline constexpr const char* kPurgeHead = "purge-head";

// A place in the purge log. The id is a hash over all the entries up to it, which tells the log
// from one that went another way after etcd was restored.
struct Mark {
  static constexpr Position kLast = INT64_MAX;

  Position position = 0;
  std::uint64_t id = 0;

  std::string serialise() const;
  static std::optional<Mark> read(std::string_view text);
  bool operator==(const Mark&) const = default;
};

struct LogEntry {
  static constexpr std::size_t kLongestText = std::size_t{256} << 10;

  std::uint64_t previous_id = 0;
  cache::Purge purge;

  std::string serialise() const;
  static LogEntry parse(std::string_view bytes);
};

struct RingRecord {
  static constexpr std::size_t kMoves = 32;

  RingPtr ring;
  std::vector<RingMove> moves;

  std::string serialise() const;
  static RingRecord parse(std::string_view bytes);
};

struct PurgeRecord {
  std::optional<Mark> mark;  // All purges up to it are durable in the store.
  Time expired_at;
  std::vector<cache::Purge> unlogged;
  bool overflowed = false;  // More purges waited than `unlogged` could hold.

  std::string serialise() const;
  static PurgeRecord parse(std::string_view bytes);
};

// A node's answer to the quorum check of another.
struct Standing {
  // Contact with etcd is late while a call takes long, and lost once one has failed.
  enum class Contact { lost, late, good };
  // Whether `position` is the log's end, or was until the node's lease ran out. A position from
  // the disk is neither, since a crash can lose the last second of it.
  enum class Touch { none, lapsed, unbroken };

  std::string name;
  Position position = 0;
  Contact contact = Contact::lost;
  std::uint64_t unlogged = 0;      // Changes with each purge that waits for etcd. Zero without any.
  std::uint64_t ring_version = 0;  // Of the ring whose members it sends such purges to.
  Touch touch = Touch::none;

  std::string serialise() const;
  static std::optional<Standing> read(const std::string& text);
};

}  // namespace larder::cluster::etcd
