#include "config/routes.hpp"

#include <absl/strings/ascii.h>

#include <array>
#include <map>
#include <set>

#include "base/error.hpp"
#include "config/hosts.hpp"
#include "config/literals.hpp"

namespace larder::config {
namespace {

constexpr std::uint64_t kSliceStep = 64 * kKiB;

constexpr auto kFramingFields = std::to_array<std::string_view>(
    {"connection", "content-length", "keep-alive", "proxy-connection", "te", "trailer",
     "transfer-encoding", "upgrade"});

bool consists_of(std::string_view text, std::string_view punctuation) {
  return !text.empty() && std::ranges::all_of(text, [punctuation](char c) {
    return absl::ascii_isalnum(c) || punctuation.find(c) != std::string_view::npos;
  });
}

bool is_token(std::string_view text) {
  return consists_of(text, "!#$%&'*+-.^_`|~");
}

bool is_visible(std::string_view text) {
  return !text.empty() && std::ranges::all_of(text, absl::ascii_isgraph);
}

// Only the usual ones, since a $ may well be meant as it stands, as in the parameter $filter.
bool is_nginx_variable(std::string_view name) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {"args", "binary_remote_addr", "connection_upgrade", "content_type", "host", "hostname",
       "https", "is_args", "msec", "query_string", "request", "scheme", "status", "uri"});
  constexpr auto kFamilies =
      std::to_array<std::string_view>({"arg_", "cookie_", "http_", "proxy_", "remote_", "request_",
                                       "sent_http_", "server_", "ssl_", "time_", "upstream_"});
  return std::ranges::count(kNames, name) > 0 ||
         std::ranges::any_of(kFamilies, [name](auto start) { return name.starts_with(start); });
}

void refuse_nginx_variables(std::string_view text) {
  for (auto at = text.find('$'); at != std::string_view::npos; at = text.find('$', at + 1)) {
    std::string_view rest = text.substr(at + 1);
    if (rest.starts_with('{')) rest.remove_prefix(1);
    const auto in_name = [](char c) { return absl::ascii_isalnum(c) || c == '_'; };
    const std::string_view name(rest.begin(), std::ranges::find_if_not(rest, in_name));
    if (is_nginx_variable(name)) {
      throw UserError("${} is a variable of nginx, and Larder has none: write plain text", name);
    }
  }
}

std::string parse_target(const std::string& text) {
  if (!text.starts_with('/')) throw UserError("'{}' must start with a slash", text);
  if (!is_visible(text) || text.find('#') != std::string::npos) {
    throw UserError("'{}' is not as clients send it: percent-encode spaces, # and non-ASCII", text);
  }
  return text;
}

std::string parse_prefix(const std::string& text) {
  if (text.find_first_of("*?") != std::string::npos) {
    throw UserError("'{}' must be a plain prefix such as /static/, with no * and no query", text);
  }
  return parse_target(text);
}

std::string parse_host(const std::string& text) {
  std::string host = absl::AsciiStrToLower(text);
  if (host.ends_with('.')) host.pop_back();
  const std::string_view name = std::string_view(host).substr(host.starts_with("*.") ? 2 : 0);
  const bool is_ipv6 = host.starts_with('[') && host.ends_with(']') &&
                       IpAddress::parse(host.substr(1, host.size() - 2));
  if (host == "_") throw UserError("for every host, write \"*\" or leave the key out");
  if (host == "*" || is_ipv6 || (consists_of(name, ".-_") && !name.starts_with('.'))) return host;
  throw UserError(
      "'{}' is not a host: write one ASCII name without scheme, port or path, such as "
      "example.org or \"*.example.org\"",
      text);
}

std::string parse_name_pattern(const std::string& text) {
  refuse_nginx_variables(text);
  if (!is_visible(text) || text.find_first_of("=&,;") != std::string::npos) {
    throw UserError("'{}' is not one name: list several as [first, second]", text);
  }
  if (text.find('*') < text.size() - 1) throw UserError("'{}' may have a * only at its end", text);
  return text;
}

std::string parse_header_pattern(const std::string& text) {
  if (!is_token(text)) throw UserError("'{}' is not a header's name", text);
  return parse_name_pattern(text);
}

std::string parse_type_pattern(const std::string& text) {
  const auto stars = std::ranges::count(text, '*');
  const bool is_pattern = stars == 1 && (text.starts_with('*') || text.ends_with('*'));
  const bool is_type = stars == 0 && std::ranges::count(text, '/') == 1;
  if (consists_of(text, "!#$&*+-./^_") && (is_pattern || is_type)) {
    return absl::AsciiStrToLower(text);
  }
  throw UserError("'{}' is not a media type: write it like text/html, text/* or \"*+json\"", text);
}

using TextParser = std::string (*)(const std::string&);

void read_checked(const Value& value, std::string& into, TextParser parser) {
  value.parse([&](const std::string& text) { into = parser(text); });
}

void warn_if_regex(const Value& value, const std::string& literal) {
  if (!looks_like_a_regex(literal)) return;
  const std::string_view cure = literal.starts_with('/')
                                    ? "list each prefix by itself, as in [/login, /admin]"
                                    : "list each name by itself, and write * for any ending";
  value.warn(fmt::format("'{}' looks like a regular expression, but is matched as plain text: {}",
                         literal, cure));
}

// For what requests and responses are matched against.
void read_literal(const Value& value, std::string& into, TextParser parser) {
  read_checked(value, into, parser);
  warn_if_regex(value, into);
}

void read_literals(const Value& list, std::vector<std::string>& into, TextParser parser) {
  if (list.given()) into.clear();
  for (const Value& item : list.items()) read_literal(item, into.emplace_back(), parser);
}

// For a section that may also be just true or false.
bool is_switched_on(const Value& value, bool otherwise) {
  bool on = otherwise || value.given();
  if (value.is_text()) value.boolean(on);
  return on;
}

std::optional<HealthCheck> read_health_check(const Value& value) {
  HealthCheck check;
  if (!value.is_text()) {
    Section section(value);
    read_checked(section["path"], check.path, parse_target);
    section["interval"].timeout(check.interval);
    section["timeout"].timeout(check.timeout);
    section["fall"].count(check.fall, 1, 1000);
    section["rise"].count(check.rise, 1, 1000);
  }
  if (!is_switched_on(value, false)) return std::nullopt;
  return check;
}

std::string parse_host_header(const std::string& text) {
  if (consists_of(text, ".-_:[]")) return text;
  throw UserError("'{}' is not a host: write auto, client, origin or a name", text);
}

std::string parse_tls_name(const std::string& text) {
  if (consists_of(text, ".-_")) return text;
  throw UserError("'{}' is not a host: write the name on the origin's certificate", text);
}

// Returns where the URLs are, which a flag may yet replace.
Value read_origin_settings(const Value& value, Origin& origin) {
  if (value.is_text() || value.is_list()) return value;
  Section section(value);
  Value urls = section["urls"];
  section["balance"].choice(origin.balance, {"round_robin", "failover"});
  read_checked(section["host_header"], origin.host_header, parse_host_header);
  section["connect_timeout"].timeout(origin.connect_timeout);
  section["read_timeout"].timeout(origin.read_timeout);
  section["idle_timeout"].timeout(origin.idle_timeout);
  section["dns_interval"].timeout(origin.dns_interval);
  section["max_connections"].count(origin.max_connections, 1);
  section["retries"].count(origin.retries, 0, 10);
  origin.health_check = read_health_check(section["health_check"]);
  section["tls_verify"].boolean(origin.tls_verify);
  section["tls_ca"].readable_file(origin.tls_ca);
  read_checked(section["tls_name"], origin.tls_name, parse_tls_name);
  return urls;
}

enum class Direction { request, response };

void check_header_name(const std::string& name, Direction direction, std::set<std::string>& seen) {
  const std::string lower = absl::AsciiStrToLower(name);
  if (!is_token(name)) throw UserError("not a header's name: use letters, digits and dashes");
  if (std::ranges::count(kFramingFields, lower) > 0) {
    throw UserError("this header frames the message, so only Larder sets it: remove the rule");
  }
  if (lower == "host" && direction == Direction::request) {
    throw UserError("set the origin's host_header instead");
  }
  if (!seen.insert(lower).second) throw UserError("already set, in another case: keep one");
}

std::string parse_header_value(const std::string& text) {
  refuse_nginx_variables(text);
  std::string value(absl::StripAsciiWhitespace(text));
  if (std::ranges::any_of(value, [](char c) { return absl::ascii_iscntrl(c) && c != '\t'; })) {
    throw UserError("a header's value must be one line, without control characters");
  }
  return value;
}

std::vector<HeaderRule> read_header_rules(const Value& map, Direction direction) {
  std::vector<HeaderRule> rules;
  std::set<std::string> seen;
  for (const Value& member : map.members()) {
    try {
      check_header_name(member.key(), direction, seen);
    } catch (const UserError& error) {
      member.complain(error.what());
    }
    if (looks_like_a_regex(member.key())) {
      member.warn("the name looks like a regular expression, but is plain text: list each header");
    }
    rules.push_back({.name = member.key()});
    if (!member.is_null()) read_checked(member, rules.back().value, parse_header_value);
  }
  return rules;
}

void read_compression(const Value& value, Compression& compression) {
  if (!is_switched_on(value, true)) compression.encodings.clear();
  if (value.is_text()) return;
  Section section(value);
  const Value encodings = section["encodings"];
  if (encodings.given()) compression.encodings.clear();
  for (const Value& item : encodings.items()) {
    Encoding encoding{};
    if (!item.choice(encoding, {"zstd", "br", "gzip"})) continue;
    if (std::ranges::count(compression.encodings, encoding) > 0) item.complain("listed twice");
    compression.encodings.push_back(encoding);
  }
  section["min_size"].size(compression.min_size);
  section["max_size"].size(compression.max_size, 1, 256 * kMiB);
  if (compression.min_size > compression.max_size) {
    value.complain("min_size is above max_size, so nothing would be compressed");
  }
  read_literals(section["types"], compression.types, parse_type_pattern);
}

void read_lifetimes(Section& section, Route& route) {
  const Value default_ttl = section["default_ttl"];
  if (Duration ttl{}; default_ttl.duration(ttl)) route.default_ttl = ttl;
  if (Duration ttl{}; section["max_ttl"].duration(ttl)) route.max_ttl = ttl;
  if (route.max_ttl && route.default_ttl > route.max_ttl) {
    default_ttl.complain("it is above max_ttl: lower the one or raise the other");
  }
  section["stale_while_revalidate"].duration(route.stale_while_revalidate);
  section["stale_if_error"].duration(route.stale_if_error);
  section["client_cache_control"].boolean(route.client_cache_control);
  section["set_cookie"].choice(route.set_cookie, {"pass", "strip", "store"});
  section["cache_with_cookies"].boolean(route.cache_with_cookies);
}

void read_rules(Section& section, Route& route) {
  Section key(section["key"]);
  read_literals(key["drop_query"], route.key.drop_query, parse_name_pattern);
  key["sort_query"].boolean(route.key.sort_query);

  Section bypass(section["bypass"]);
  read_literals(bypass["paths"], route.bypass.paths, parse_prefix);
  read_literals(bypass["cookies"], route.bypass.cookies, parse_name_pattern);
  read_literals(bypass["headers"], route.bypass.headers, parse_header_pattern);
  read_literals(bypass["query"], route.bypass.query, parse_name_pattern);

  route.request_headers = read_header_rules(section["request_headers"], Direction::request);
  route.response_headers = read_header_rules(section["response_headers"], Direction::response);
  read_compression(section["compression"], route.compression);

  const Value slice_size = section["slice_size"];
  if (slice_size.size(route.slice_size, 0, kGiB) && route.slice_size % kSliceStep != 0) {
    slice_size.complain(fmt::format("it must be a multiple of 64KiB: try {}KiB",
                                    round_up(route.slice_size, kSliceStep) / kKiB));
  }
}

std::string parse_route_name(const std::string& text) {
  if (is_visible(text)) return text;
  throw UserError("'{}' will label metrics: write it in ASCII, without spaces", text);
}

void read_hosts(const Value& value, Route& route) {
  if (!value.is_list()) return read_checked(value, route.host, parse_host);
  std::vector<std::string> hosts;
  read_literals(value, hosts, parse_host);
  if (hosts.empty()) return value.complain("the list is empty: for every host, leave the key out");
  if (hosts.size() > 1 && std::ranges::count(hosts, "*") > 0) {
    return value.complain("\"*\" takes every host, so it stands alone");
  }
  if (std::ranges::count(hosts, "") > 0) return;
  if (std::set(hosts.begin(), hosts.end()).size() < hosts.size()) {
    return value.complain("a host is listed twice");
  }
  route.host = hosts.front();
  route.other_hosts.assign(hosts.begin() + 1, hosts.end());
}

bool is_catch_all(const Route& route) {
  return route.host == "*" && route.path == "/";
}

std::string derived_name(const Route& route) {
  if (is_catch_all(route)) return "default";
  return (route.host == "*" ? "" : route.host) + (route.path == "/" ? "" : route.path);
}

class RouteTable {
 public:
  RouteTable(const std::optional<std::string>& origin_flag, std::span<const HostPort> own)
      : origin_flag_(origin_flag), own_(own) {}

  void read_route(const Value& value) {
    Route route;
    Section section(value);
    read_checked(section["name"], route.name, parse_route_name);
    // Left empty when bad, so that the route does not pass for a second catch-all.
    const Value host = section["host"];
    const Value path = section["path"];
    if (host.given()) route.host.clear();
    if (path.given()) route.path.clear();
    read_hosts(host, route);
    read_literal(path, route.path, parse_prefix);
    read_origin(section["origin"], route);
    read_lifetimes(section, route);
    read_rules(section, route);
    if (!route.host.empty() && !route.path.empty()) add(std::move(route), value);
  }

  void read_shorthand(const Value& origin) {
    const bool flag_is_unused = origin_flag_ && std::ranges::none_of(routes_, is_catch_all);
    if (!origin.given() && !flag_is_unused) return;
    Route route;
    read_origin(origin, route);
    add(std::move(route), origin);
  }

  std::vector<Route> take() { return std::move(routes_); }

 private:
  void read_origin(const Value& value, Route& route) const {
    Value urls = read_origin_settings(value, route.origin);
    if (is_catch_all(route)) urls = urls.or_flag("--origin", origin_flag_);
    const std::vector<Value> items = urls.items();
    if (items.empty()) value.complain("a URL is needed, such as http://10.0.0.5:8000");
    for (const Value& item : items) {
      item.parse([&](const std::string& text) { add_url(parse_server_url(text), route.origin); });
    }
  }

  void add_url(const ServerUrl& url, Origin& origin) const {
    if (std::ranges::count(origin.urls, url) > 0) {
      throw UserError("{} is listed twice", url.to_string());
    }
    if (std::ranges::any_of(own_, [&](const auto& own) { return reaches(url.address, own); })) {
      throw UserError("{} is this node's own address: make the node listen on another port",
                      url.to_string());
    }
    origin.urls.push_back(url);
  }

  bool claim(const std::string& host, const std::string& path, const Value& place) {
    const auto [match, is_new] = matches_.emplace(host + path, place.line());
    if (!is_new) {
      place.complain(fmt::format("the route on line {} already takes host {} and path {}: keep one",
                                 match->second, host, path));
    }
    return is_new;
  }

  void add(Route route, const Value& place) {
    if (route.name.empty()) route.name = derived_name(route);
    const bool match_is_new = claim(route.host, route.path, place);
    for (const std::string& host : route.other_hosts) claim(host, route.path, place);
    const auto [name, name_is_new] = names_.emplace(route.name, place.line());
    if (match_is_new && !name_is_new) {
      place.complain(fmt::format("the route on line {} is also named '{}': rename one",
                                 name->second, route.name));
    }
    routes_.push_back(std::move(route));
  }

  const std::optional<std::string>& origin_flag_;
  std::span<const HostPort> own_;
  std::vector<Route> routes_;
  std::map<std::string, int> matches_;  // To the line that first had it, as is the next.
  std::map<std::string, int> names_;
};

}  // namespace

std::vector<Route> read_routes(Section& top, const std::optional<std::string>& origin_flag,
                               std::span<const HostPort> own) {
  const Value origin = top["origin"];
  const std::vector<Value> routes = top["routes"].items();
  if (routes.empty() && !origin.given() && !origin_flag) {
    origin.complain("nothing to serve: pass --origin URL, or set 'origin' or 'routes' in a file");
  }
  RouteTable table(origin_flag, own);
  for (const Value& route : routes) {
    if (route.is_text()) {
      route.complain("a route is a map: write it like '- origin: http://10.0.0.5:8000'");
    } else {
      table.read_route(route);
    }
  }
  table.read_shorthand(origin);
  return table.take();
}

}  // namespace larder::config
