#pragma once

#include <bit>
#include <cstdint>
#include <string_view>

#include "lab/trace/records.hpp"

namespace larder::trace {

// One request in libCacheSim's binary format, which has no header.
struct [[gnu::packed]] OracleRecord {
  static constexpr std::int64_t kNoNext = -1;

  std::uint32_t seconds;
  std::uint64_t id;
  std::uint32_t size;
  std::int64_t next;  // The number, from 1, of the next request for the object.
};
static_assert(sizeof(OracleRecord) == 24 && std::endian::native == std::endian::little);

// Whether a file that starts with these bytes is such a trace.
bool is_oracle_general(std::string_view head);

// The arguments must outlive the result.
std::unique_ptr<Records> oracle_records(Window window, const std::string& file,
                                        const ReadOptions& options, Tally& tally);

}  // namespace larder::trace
