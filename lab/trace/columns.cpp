#include "lab/trace/columns.hpp"

#include <cctype>
#include <vector>

#include "lab/trace/bad_line.hpp"
#include "lab/trace/names.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr std::string_view kNone = "none";

// The likeliest first. A bare "id" comes last: beside a URL it is a row's number.
constexpr ByRole<std::string_view> kUsualNames{{
    "timestamp edgestarttimestamp datetime timeiso8601 timelocal clocktime realtime unixtime "
    "timeutc timestamps times timeseconds timestampms timems timestampus timeus timestampns timens "
    "ts time msec epoch",
    "date",
    "cachekey key objid objectid url requesturl requesturi clientrequesturi uri csuristem target "
    "requestpath path object obj filename file id request",
    "objectbytes objsize objectsize size sizebytes sizeb bodybytessent contentlength bytes "
    "bytessent scbytes edgeresponsebytes responsebytes responsesize filesize length sccontentlen",
    "xhostheader cshost clientrequesthost requesthost httphost vhost host",
    "csuriquery querystring query args",
    "method requestmethod httpmethod csmethod clientrequestmethod",
    "status statuscode httpstatus scstatus edgeresponsestatus responsecode response",
    "xedgeresulttype resulttype",
    "sccontentlen",
}};

std::string simplified(std::string_view name) {
  std::string kept = lower_case(name);
  std::erase_if(kept, [](unsigned char c) { return c < 0x80 && std::isalnum(c) == 0; });
  return kept;
}

std::optional<std::size_t> position(std::span<const std::string> names, std::string_view name) {
  const auto found = std::ranges::find(names, name);
  return found == names.end() ? std::nullopt : std::optional<std::size_t>(found - names.begin());
}

std::optional<TimeUnit> unit_in(std::string_view name) {
  if (!name.starts_with("time")) return std::nullopt;
  name.remove_prefix(name.starts_with("timestamp") ? 9 : 4);
  if (name == "s" || name == "seconds") return TimeUnit::s;
  if (name == "ms") return TimeUnit::ms;
  if (name == "us") return TimeUnit::us;
  return name == "ns" ? std::optional(TimeUnit::ns) : std::nullopt;
}

std::string listed(std::span<const std::string> names) {
  constexpr std::size_t kMostShown = 24;
  std::string list;
  for (const std::string& name : names.first(std::min(names.size(), kMostShown))) {
    list += (list.empty() ? "" : ", ") + excerpt(name);
  }
  return names.size() > kMostShown ? list + " and more" : list;
}

}  // namespace

ChosenColumns parse_columns(std::string_view text) {
  ChosenColumns chosen;
  do {
    std::string_view column = take_until(text, ',');
    const std::string_view role = trim(take_until(column, '='));
    column = trim(column);
    if (column.empty() || to_number<std::size_t>(column) == 0) {
      throw UserError("write ROLE=NAME or ROLE=NUMBER from 1, as in time=1,id=url,size=bytes");
    }
    chosen[parse_name<Role>("role", role, kRoleNames)] = column;
  } while (!text.empty());
  return chosen;
}

Columns find_columns(std::span<const std::string> names, const ChosenColumns& chosen) {
  std::vector<std::string> unclaimed(names.size());
  std::ranges::transform(names, unclaimed.begin(), simplified);
  Columns columns;
  for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
    const std::string& choice = chosen.values[role];
    if (choice.empty() || choice == kNone) continue;
    auto& index = columns.index.values[role];
    if (const auto number = to_number<std::size_t>(choice)) {
      index = *number - 1;
      continue;
    }
    index = position(names, choice);
    if (!index) index = position(unclaimed, simplified(choice));
    if (index) ++columns.found_by_name;
  }
  for (const auto& index : columns.index.values) {
    if (index && *index < names.size()) unclaimed[*index].clear();
  }
  for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
    if (!chosen.values[role].empty()) continue;
    // It would overrule the size that the user chose.
    if (static_cast<Role>(role) == Role::content_length && !chosen[Role::size].empty()) continue;
    auto& index = columns.index.values[role];
    for (std::string_view usual = kUsualNames.values[role]; !index && !usual.empty();) {
      index = position(unclaimed, take_word(usual));
    }
    if (index) ++columns.found_by_name;
  }
  if (const auto time = columns.index[Role::time]; time && *time < names.size()) {
    columns.time_unit = unit_in(simplified(names[*time]));
  }
  return columns;
}

SizeKind size_kind(const Columns& columns, std::span<const std::string> names) {
  const auto index = columns.index[Role::size];
  const std::string name = index && *index < names.size() ? simplified(names[*index]) : "";
  if (name == "bytessent" || name == "scbytes" || name == "edgeresponsebytes") {
    return SizeKind::with_headers;
  }
  // A status beside it shows a server's log, rather than a trace that was made from one.
  const bool is_vague = name == "bytes" || name == "responsebytes" || name == "responsesize";
  return is_vague && columns.index[Role::status] ? SizeKind::unknown : SizeKind::body;
}

bool promises_no_order(std::span<const std::string> names) {
  return std::ranges::any_of(names, [](const std::string& spelled) {
    const std::string name = simplified(spelled);
    return name.starts_with("xedge") || name == "sccontentlen" || name == "edgestarttimestamp";
  });
}

std::string vet_columns(const Columns& columns, std::span<const std::string> names,
                        const ChosenColumns& chosen) {
  std::string choices;
  std::size_t used = 0;
  for (std::size_t role = 0; role < kRoleNames.size(); ++role) {
    const auto index = columns.index.values[role];
    const std::string& choice = chosen.values[role];
    if (index ? *index >= names.size() : !choice.empty() && choice != kNone) {
      throw BadLine{"a chosen column is missing",
                    fmt::format("{} is not among {}", excerpt(choice), listed(names))};
    }
    if (!index) continue;
    ++used;
    choices += fmt::format("{}{}={}", choices.empty() ? "" : ", ", kRoleNames[role],
                           excerpt(names[*index]));
  }
  const bool has_spare = used + std::ranges::count(names, "") < names.size();
  if (!columns.index[Role::id]) {
    throw BadLine{"no column is known to hold the object's id",
                  fmt::format("choose among {} with --columns id=NAME,size=NAME", listed(names))};
  }
  if (!columns.index[Role::size] && has_spare && chosen[Role::size] != kNone) {
    throw BadLine{
        "no column is known to hold the size in bytes",
        fmt::format("choose among {} with --columns size=NAME, or say size=none", listed(names))};
  }
  // Some logs call the client "host".
  if (!has_spare && !columns.index[Role::host]) return "";
  return fmt::format("Took {}; --columns chooses others", choices);
}

}  // namespace larder::trace
