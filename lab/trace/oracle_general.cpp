#include "lab/trace/oracle_general.hpp"

#include <cstring>

#include "base/error.hpp"

namespace larder::trace {
namespace {

OracleRecord record_at(std::string_view bytes) {
  OracleRecord record;
  std::memcpy(&record, bytes.data(), sizeof record);
  return record;
}

// Eight bytes of text, in any encoding, make a number of at least 2^35.
bool has_plausible_next(const OracleRecord& record, int bits) {
  return record.next == INT64_MAX || (record.next >= -2 && record.next < std::int64_t{1} << bits);
}

class OracleRecords final : public Records {
 public:
  OracleRecords(Window window, const std::string& file, bool has_times)
      : window_(std::move(window)), file_(file), has_times_(has_times) {}

  bool next(Record& into) override {
    const std::string_view bytes = window_.peek(sizeof(OracleRecord));
    if (bytes.empty()) return false;
    ++place_;
    if (bytes.size() < sizeof(OracleRecord)) {
      throw UserError("{} ends in the middle of record {}: it was cut short", file_, place_);
    }
    const OracleRecord record = record_at(bytes);
    if (!has_plausible_next(record, 48)) {
      throw UserError("{}: record {} is not in the oracleGeneral format", file_, place_);
    }
    window_.skip(sizeof record);
    const Time time(std::chrono::seconds(std::uint32_t{record.seconds}));
    into = {{time, record.id, record.size}, place_};
    return true;
  }

  Traits traits() const override { return {.name = file_, .has_times = has_times_}; }

 private:
  Window window_;
  const std::string& file_;
  bool has_times_;
  std::uint64_t place_ = 0;
};

}  // namespace

bool is_oracle_general(std::string_view head) {
  constexpr std::int64_t kDay = 86'400;
  bool any_size = false;
  std::int64_t last_seconds = 0;
  for (; head.size() >= sizeof(OracleRecord); head.remove_prefix(sizeof(OracleRecord))) {
    const OracleRecord record = record_at(head);
    if (!has_plausible_next(record, 35) || record.seconds < last_seconds - kDay) return false;
    last_seconds = record.seconds;
    any_size = any_size || record.size > 0;
  }
  return any_size;
}

std::unique_ptr<Records> oracle_records(Window window, const std::string& file,
                                        const ReadOptions& options, Tally& tally) {
  if (options.size_of) throw UserError("{} has sizes of its own: leave out --sizes-from", file);
  tally.formats.emplace("oracleGeneral");
  return std::make_unique<OracleRecords>(std::move(window), file, !options.ignore_time);
}

}  // namespace larder::trace
