#include "config/cluster.hpp"

#include <absl/strings/ascii.h>

#include "base/error.hpp"
#include "config/hosts.hpp"
#include "config/text_file.hpp"

namespace larder::config {
namespace {

constexpr std::uint32_t kMostPeers = 1024;
constexpr std::uint32_t kHeaviestWeight = 1'000'000;

// The message never shows the text.
std::string parse_secret(const std::string& text) {
  std::string secret(absl::StripAsciiWhitespace(text));
  if (secret.empty() || std::ranges::any_of(secret, absl::ascii_iscntrl)) {
    throw UserError("it must be one line, and not empty: make one with 'openssl rand -hex 32'");
  }
  return secret;
}

// From the file itself, from a file that it names, or else from `variable`. Returns whether any
// was given, even a bad one.
bool read_secret(const Value& written, const Value& file, const char* variable,
                 const std::optional<std::string>& from_environment, std::string& into) {
  if (written.given() && file.given()) {
    file.complain(fmt::format("'{}' is set too: keep one", written.key()));
  }
  const Value text =
      written.given() || file.given() ? written : written.or_flag(variable, from_environment);
  text.parse([&](const std::string& typed) { into = parse_secret(typed); });
  if (std::filesystem::path path; file.readable_file(path)) {
    file.parse([&](const std::string& /*path*/) { into = parse_secret(read_text(path)); });
  }
  return text.given() || file.given();
}

HostPort parse_node_address(const std::string& text) {
  HostPort address = parse_address(text);
  if (is_every_interface(address.host) || address.port == 0) {
    throw UserError("other nodes cannot connect to '{}': write it like 10.0.0.1:8080", text);
  }
  return address;
}

Peer read_peer(const Value& value) {
  Peer peer;
  Section section(value.unless_text());
  const Value in_map = section["address"];
  const Value address = value.is_text() ? value : in_map;
  address.parse([&](const std::string& text) { peer.address = parse_node_address(text); });
  if (!address.given()) value.complain("an address is needed, such as 10.0.0.1:8080");
  section["weight"].count(peer.weight, 0, kHeaviestWeight);
  return peer;
}

std::vector<Peer> read_peers(const Value& list) {
  std::vector<Peer> peers;
  for (const Value& item : list.items()) {
    const Peer peer = read_peer(item);
    if (peer.address.port == 0) continue;
    if (std::ranges::count(peers, peer.address, &Peer::address) > 0) {
      item.complain(fmt::format("{} is listed twice: keep one", peer.address.to_string()));
    }
    peers.push_back(peer);
  }
  if (peers.size() > kMostPeers) list.complain(fmt::format("the most is {} nodes", kMostPeers));
  return peers;
}

ServerUrl parse_endpoint(const std::string& text) {
  ServerUrl url = parse_server_url(text);
  if (url.path.empty()) return url;
  throw UserError("'{}' has a path: write it like http://10.0.0.9:2379", text);
}

std::string parse_prefix(std::string text) {
  while (text.ends_with('/')) text.pop_back();
  if (!text.empty() && std::ranges::all_of(text, absl::ascii_isgraph)) return text;
  throw UserError("a prefix is one word of ASCII, such as /larder");
}

void read_etcd_credentials(const Value& value, Section& section, const Overrides& overrides,
                           Etcd& etcd) {
  section["tls_ca"].readable_file(etcd.tls_ca);
  const Value certificate = section["tls_certificate"];
  const Value key = section["tls_key"];
  certificate.readable_file(etcd.tls_certificate);
  key.readable_file(etcd.tls_key);
  if (certificate.given() != key.given()) {
    value.complain("'tls_certificate' and 'tls_key' go together: set both");
  }
  const Value user = section["user"];
  user.text(etcd.user);
  const Value password = section["password"];
  const bool has_password =
      read_secret(password, section["password_file"], "LARDER_ETCD_PASSWORD",
                  user.given() ? overrides.etcd_password : std::nullopt, etcd.password);
  if (user.given() && !has_password) {
    user.complain("a password is needed: set password_file, password or LARDER_ETCD_PASSWORD");
  } else if (has_password && !user.given()) {
    value.complain("a password has no effect alone: set 'user' too");
  }
}

std::optional<Etcd> read_etcd(const Value& value, const Overrides& overrides) {
  Etcd etcd;
  const bool is_short = value.is_text() || value.is_list();
  Section section(is_short ? value.absent() : value);
  const Value in_map = section["endpoints"];
  const std::vector<Value> endpoints = (is_short ? value : in_map).items();
  for (const Value& item : endpoints) {
    item.parse([&](const std::string& text) { etcd.endpoints.push_back(parse_endpoint(text)); });
  }
  section["prefix"].parse([&](const std::string& text) { etcd.prefix = parse_prefix(text); });
  const Value lease = section["lease"];
  if (lease.duration(etcd.lease) && etcd.lease < seconds(1)) {
    lease.complain("etcd counts leases in seconds: the least is 1s");
  }
  section["timeout"].timeout(etcd.timeout);
  read_etcd_credentials(value, section, overrides, etcd);
  if (!value.given()) return std::nullopt;
  if (endpoints.empty()) value.complain("an endpoint is needed, such as http://10.0.0.9:2379");
  return etcd;
}

// Without a setting, it is the first listener that peers can use, if that names one address.
void read_self(const Value& value, const Config& config, Cluster& cluster) {
  if (value.given()) {
    value.parse([&](const std::string& text) { cluster.self = parse_node_address(text); });
    return;
  }
  const auto listener = std::ranges::find_if(config.listen, [&](const Listener& candidate) {
    return candidate.tls == cluster.tls && !candidate.proxy_protocol;
  });
  if (listener == config.listen.end()) return;
  if (!is_every_interface(listener->address.host)) {
    cluster.self = listener->address;
    return;
  }
  value.complain(
      "the address at which the other nodes reach this one is needed: set it here, with "
      "--cluster-self or in LARDER_CLUSTER_SELF");
}

void check_listeners(const Value& value, const Config& config, const Cluster& cluster) {
  const bool usable = std::ranges::any_of(config.listen, [&](const Listener& listener) {
    return listener.tls == cluster.tls && !listener.proxy_protocol;
  });
  if (usable) return;
  value.complain(
      fmt::format("peers need a listener {} TLS and without the PROXY protocol: add one{}",
                  cluster.tls ? "with" : "without", cluster.tls ? "" : ", or set cluster.tls"));
}

// Every node must build the same ring, so with a list it is the list that gives the weights.
void check_against_list(const Value& weight, const Value& dispatcher, const Cluster& cluster) {
  const auto own = std::ranges::find(cluster.peers, cluster.self, &Peer::address);
  const bool is_listed = own != cluster.peers.end();
  if (is_listed && weight.given() && own->weight != cluster.weight) {
    weight.complain(
        fmt::format("'peers' gives this node a weight of {}: set it there", own->weight));
  }
  if (is_listed && cluster.dispatcher && own->weight != 0) {
    dispatcher.complain("a dispatcher owns nothing: give it 'weight: 0' in 'peers'");
  }
}

void read_traffic(Section& section, Cluster& cluster) {
  section["tls"].boolean(cluster.tls);
  section["tls_verify"].boolean(cluster.tls_verify);
  section["tls_ca"].readable_file(cluster.tls_ca);
  section["tls_name"].parse([&](const std::string& text) {
    const auto is_of_a_name = [](char c) { return absl::ascii_isalnum(c) || c == '.' || c == '-'; };
    if (text.empty() || !std::ranges::all_of(text, is_of_a_name)) {
      throw UserError("'{}' is not a host: write the name on the nodes' certificate", text);
    }
    cluster.tls_name = text;
  });
  section["connect_timeout"].timeout(cluster.connect_timeout);
  section["read_timeout"].timeout(cluster.read_timeout);
  section["retry_interval"].timeout(cluster.retry_interval);
  section["purge_timeout"].timeout(cluster.purge_timeout);
  section["hot_size"].size(cluster.hot_size);
  section["hot_ttl"].timeout(cluster.hot_ttl);
}

}  // namespace

std::optional<Cluster> read_cluster(const Value& value, const Overrides& overrides,
                                    const Config& config) {
  Cluster cluster;
  Section section(value);
  const Value in_file = section["self"];
  const Value peers = section["peers"];
  const Value etcd = section["etcd"];
  const Value secret = section["secret"];
  const Value secret_file = section["secret_file"];
  const Value weight = section["weight"];
  const Value dispatcher = section["dispatcher"];
  cluster.peers = read_peers(peers);
  cluster.etcd = read_etcd(etcd, overrides);
  section["other_secret"].parse(
      [&](const std::string& text) { cluster.other_secret = parse_secret(text); });
  weight.count(cluster.weight, 1, kHeaviestWeight);
  dispatcher.boolean(cluster.dispatcher);
  read_traffic(section, cluster);
  section["dispatch"].choice(cluster.dispatch, {"adaptive", "static"});
  section["window"].timeout(cluster.window);
  section["purge_log"].count(cluster.purge_log, 1, 1'000'000);
  section["state"].path(cluster.state);

  const Value flag = in_file.or_flag("--cluster-self", overrides.cluster_self);
  if (!value.given()) {
    if (flag.given()) flag.complain("it has no effect alone: add a 'cluster' section to the file");
    return std::nullopt;
  }
  read_self(flag.given() ? flag : flag.or_flag("LARDER_CLUSTER_SELF", overrides.self_variable),
            config, cluster);
  if (!read_secret(secret, secret_file, "LARDER_CLUSTER_SECRET", overrides.cluster_secret,
                   cluster.secret)) {
    value.complain("a secret is needed: set secret_file, secret or LARDER_CLUSTER_SECRET");
  }
  if (etcd.given() && peers.given()) etcd.complain("'peers' is set too: keep one");
  if (!etcd.given() && !peers.given()) value.complain("list the nodes in 'peers', or set 'etcd'");
  check_listeners(value, config, cluster);
  check_against_list(weight, dispatcher, cluster);
  return cluster;
}

}  // namespace larder::config
