#include "base/ip.hpp"
#include "lab/trace/layout.hpp"
#include "lab/trace/text.hpp"

namespace larder::trace {
namespace {

constexpr std::size_t kNowhere = std::string_view::npos;

bool is_status(std::string_view text) {
  return text.size() == 3 && std::ranges::all_of(text, is_digit);
}

// [host] client ident user [time] [host] "METHOD target HTTP/1.1" status bytes anything
class CombinedLog final : public Layout {
 public:
  CombinedLog() {
    traits_.name = "common or combined log";
    traits_.size_kind = SizeKind::unknown;
  }

  Row read(std::string_view line) override {
    const auto [time_end, request_start] = find_time_and_request(line);
    const std::size_t time_start = line.rfind('[', time_end);
    const std::size_t request_end =
        time_end == kNowhere ? kNowhere : end_of_request(line, request_start);
    if (time_start == kNowhere || request_end == kNowhere) {
      throw BadLine{"the line is not in the common or combined log format", excerpt(line)};
    }
    Row row;
    row.cells[Role::host] = virtual_host(line.substr(0, time_start));
    if (row.cells[Role::host].empty()) {
      row.cells[Role::host] = site_in(line.substr(time_end + 1, request_start - time_end - 2));
    }
    row.cells[Role::time] = line.substr(time_start + 1, time_end - time_start - 1);
    std::string_view rest = line.substr(request_end + 1);
    row.cells[Role::status] = take_word(rest);
    row.cells[Role::size] = take_word(rest);

    const RequestLine request =
        parse_request_line(line.substr(request_start, request_end - request_start));
    row.cells[Role::method] = request.method;
    row.cells[Role::id] = request.target;
    if (row.cells[Role::id].empty()) row.left_out = "the client sent no proper request";
    return row;
  }

 private:
  // The bracket that ends the time, and the place after the quote that starts the request.
  static std::pair<std::size_t, std::size_t> find_time_and_request(std::string_view line) {
    if (const std::size_t at = line.find("] \""); at != kNowhere) return {at, at + 3};
    const std::size_t quote = line.find(" \"");
    if (quote == kNowhere) return {kNowhere, kNowhere};
    return {line.rfind("] ", quote), quote + 2};
  }

  // Among other fields, such as times and addresses, the first that can only be a site's name.
  static std::string_view site_in(std::string_view fields) {
    for (std::string_view word; !(word = take_word(fields)).empty();) {
      const std::size_t dot = word.rfind('.');
      const bool ends_in_name =
          dot != kNowhere && dot + 1 < word.size() && !is_digit(word[dot + 1]);
      if (ends_in_name) return word;
    }
    return {};
  }

  // Apache puts a backslash before a quote in the target, and old servers did nothing about it.
  static std::size_t end_of_request(std::string_view line, std::size_t start) {
    for (std::size_t at = start; at < line.size(); ++at) {
      if (line[at] == '\\') {
        ++at;
      } else if (line[at] == '"') {
        std::string_view rest = line.substr(at + 1);
        if (rest.starts_with(' ') && is_status(take_word(rest)) && !rest.empty()) return at;
      }
    }
    return kNowhere;
  }

  // Apache's vhost_combined, and its copies for nginx, put the site before the client's address.
  static std::string_view virtual_host(std::string_view before_time) {
    const std::string_view first = take_word(before_time);
    const std::string_view second = take_word(before_time);
    if (second == "-" || first.ends_with(',') || !IpAddress::parse(second)) return {};
    // After a proxy's address, rather than a name, the second address is the client's own.
    return IpAddress::parse(first) ? std::string_view() : first;
  }
};

// time elapsed client result/status bytes method URL anything
class SquidLog final : public Layout {
 public:
  explicit SquidLog(bool ignore_query) : ignore_query_(ignore_query) {
    traits_.name = "Squid log";
    traits_.time_unit = TimeUnit::s;
    traits_.size_kind = SizeKind::with_headers;
  }

  Row read(std::string_view line) override {
    std::string_view rest = line;
    Row row;
    row.cells[Role::time] = take_word(rest);
    const bool has_elapsed = to_number<std::int64_t>(take_word(rest)).has_value();
    take_word(rest);
    std::string_view status = take_word(rest);
    const std::string_view result = take_until(status, '/');
    row.cells[Role::status] = status;
    row.cells[Role::size] = take_word(rest);
    row.cells[Role::method] = take_word(rest);
    row.cells[Role::id] = take_word(rest);
    if (!has_elapsed || !is_status(status) || rest.empty()) {
      throw BadLine{"the line is not in Squid's native log format", excerpt(line)};
    }
    if (contains(result, "ABORT") || contains(result, "TIMEDOUT")) row.left_out = kCutShort;
    if (row.cells[Role::id].ends_with('?') && !ignore_query_) {
      row.left_out = "Squid dropped the query, so the object is unknown (see strip_query_terms)";
    }
    return row;
  }

 private:
  bool ignore_query_;
};

}  // namespace

std::unique_ptr<Layout> combined_log() {
  return std::make_unique<CombinedLog>();
}

std::unique_ptr<Layout> squid_log(const ReadOptions& options) {
  return std::make_unique<SquidLog>(options.ignore_query);
}

}  // namespace larder::trace
