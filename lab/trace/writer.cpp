#include "lab/trace/writer.hpp"

#include <absl/container/flat_hash_map.h>
#include <fmt/compile.h>

#include "base/error.hpp"
#include "base/units.hpp"
#include "lab/trace/oracle_general.hpp"

namespace larder::trace {
namespace {

using IdMap = absl::flat_hash_map<std::uint64_t, std::uint64_t>;

constexpr std::int64_t kMicrosPerSecond = 1'000'000;

std::vector<std::int64_t> next_requests(const Source& source) {
  std::vector<std::int64_t> next;
  IdMap last;
  for_each_request(source, [&](const Request& request) {
    const auto [seen, is_new] = last.try_emplace(request.id, next.size());
    if (!is_new) next[std::exchange(seen->second, next.size())] = std::ssize(next) + 1;
    next.push_back(OracleRecord::kNoNext);
  });
  return next;
}

void append_record(fmt::memory_buffer& out, std::int64_t seconds, const Request& request,
                   std::int64_t next) {
  if (request.size > UINT32_MAX || seconds > UINT32_MAX) {
    throw UserError("oracleGeneral has 32 bits for a size or a time, too few for {} at {} s",
                    format_size(request.size), seconds);
  }
  const auto bytes = std::bit_cast<std::array<char, sizeof(OracleRecord)>>(
      OracleRecord{static_cast<std::uint32_t>(seconds), request.id,
                   static_cast<std::uint32_t>(request.size), next});
  out.append(bytes);
}

}  // namespace

Written write_trace(const Source& source, const WriteOptions& options, Output& output) {
  const bool is_csv = options.format == OutputFormat::csv;
  const bool is_binary = options.format == OutputFormat::oracle_general;
  const std::vector<std::int64_t> next = is_binary ? next_requests(source) : decltype(next)();
  IdMap numbers;
  fmt::memory_buffer out;
  if (is_csv) out.append(std::string_view("time_s,id,size\n"));
  Written written;
  written.tally = for_each_request(source, [&](Request request) {
    if (options.renumber)
      request.id = numbers.try_emplace(request.id, numbers.size()).first->second;
    const std::int64_t seconds = request.time.time_since_epoch().count() / kMicrosPerSecond;
    const std::int64_t micros = request.time.time_since_epoch().count() % kMicrosPerSecond;
    if (is_binary) {
      append_record(out, seconds, request, next.at(written.requests));
    } else if (is_csv) {
      fmt::format_to(fmt::appender(out), FMT_COMPILE("{}.{:06},{},{}\n"), seconds, micros,
                     request.id, request.size);
    } else {
      fmt::format_to(fmt::appender(out), FMT_COMPILE("{} {} {}\n"), seconds, request.id,
                     request.size);
    }
    written.rounded_times = written.rounded_times || (!is_csv && micros != 0);
    ++written.requests;
    if (out.size() < 64 * kKiB) return;
    output.write({out.data(), out.size()});
    out.clear();
  });
  output.write({out.data(), out.size()});
  return written;
}

}  // namespace larder::trace
