#include "server/cluster/etcd/gateway.hpp"

#include <openssl/ssl.h>

#include <algorithm>

#include "base/error.hpp"
#include "server/net/resolve.hpp"

namespace larder::cluster::etcd {
namespace {

using upstream::Failure;

constexpr std::size_t kLargestHead = 64 * kKiB;
constexpr std::size_t kLargestBody = 96 * kMiB;

}  // namespace

Gateway::Gateway(net::Loop& loop, config::Etcd settings)
    : loop_(loop), settings_(std::move(settings)) {
  if (std::ranges::none_of(settings_.endpoints, &ServerUrl::tls)) return;
  tls_.emplace(true, settings_.tls_ca);
  try {
    SSL_free(new_session());
  } catch (const EtcdError& failure) {
    throw UserError("{}", failure.what());
  }
}

// The files are read for each connection, so a renewed certificate needs no restart.
SSL* Gateway::new_session() const {
  std::unique_ptr<SSL, decltype(&SSL_free)> session(tls_->new_session(endpoint().address.host),
                                                    SSL_free);
  if (!session) throw EtcdError("cannot start TLS");
  if (settings_.tls_certificate.empty()) return session.release();
  // Without this, an encrypted key would stop the node to ask on the terminal.
  SSL_set_default_passwd_cb(session.get(), [](char*, int, int, void*) { return 0; });
  if (SSL_use_certificate_chain_file(session.get(), settings_.tls_certificate.c_str()) != 1 ||
      SSL_use_PrivateKey_file(session.get(), settings_.tls_key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_check_private_key(session.get()) != 1) {
    throw EtcdError(fmt::format("{} and {} are not a PEM certificate and its unencrypted key: {}",
                                settings_.tls_certificate.string(), settings_.tls_key.string(),
                                net::tls_error(nullptr)));
  }
  return session.release();
}

void Gateway::throw_io_error() const {
  const bool closed = client_.io_status() == net::IoStatus::closed;
  throw EtcdError(client_.error_or(closed ? "it closed the connection" : "timed out"));
}

net::Task<net::Resolved> Gateway::resolve() {
  const std::string host = endpoint().address.host;
  if (IpAddress::parse(host)) co_return net::resolve(host);
  // The answer may come after this has given up.
  const auto resolved = std::make_shared<net::Resolved>();
  const auto signal = net::Signal::make(loop_);
  const bool asked = dns_.submit([host, resolved, signal] {
    *resolved = net::resolve(host);
    signal->notify();
  });
  if (!asked) throw EtcdError("its name is still being looked up");
  const bool answered = co_await signal->wait(settings_.timeout);
  if (!answered) throw EtcdError("the look-up of its name timed out");
  co_return std::move(*resolved);
}

net::Task<> Gateway::connect() {
  upstream::ConnectOptions options{
      .port = endpoint().address.port, .timeout = settings_.timeout, .tls_failure_is_final = true};
  if (endpoint().tls) options.new_tls_session = [this] { return new_session(); };
  options.resolved = co_await resolve();
  const Failure failure = co_await client_.connect(options);
  if (failure != Failure::none) throw_io_error();
}

net::Task<GatewayResponse> Gateway::exchange(const std::string& request) {
  if (!client_.is_reusable() || !client_.connection()->stream.is_quiet()) co_await connect();
  Failure failure = co_await client_.send(request, settings_.timeout);
  if (failure == Failure::none)
    failure = co_await client_.read_head(kLargestHead, settings_.timeout);
  if (client_.io_status() != net::IoStatus::ok) throw_io_error();
  if (failure != Failure::none) {
    throw EtcdError("its answer is not HTTP: check the port, and http:// or https://");
  }
  std::optional<std::string> body =
      co_await client_.read_whole_body(kLargestBody, settings_.timeout);
  if (body) co_return GatewayResponse{client_.response().status, std::move(*body)};
  if (client_.io_status() == net::IoStatus::ok) throw EtcdError("its answer is too large");
  throw_io_error();
}

void Gateway::pass_over() {
  client_.connection().reset();
  current_ = (current_ + 1) % settings_.endpoints.size();
}

net::Task<GatewayResponse> Gateway::post(const std::string& path, const std::string& token,
                                         const std::string& body) {
  std::vector<std::string> causes(settings_.endpoints.size());
  for (std::size_t tried = 1; tried <= causes.size() && !loop_.stopping(); ++tried) {
    http::Fields fields;
    if (!token.empty()) fields.add("Authorization", token);
    fields.add("Content-Type", "application/json");
    const std::string request = upstream::format_request(
        {"POST", endpoint().path + "/v3/" + path, endpoint().authority(), fields}, body);
    try {
      GatewayResponse response = co_await exchange(request);
      // A member that has lost its quorum answers 503.
      if (response.status < 500) co_return response;
      throw EtcdError(fmt::format("it answered {}: {:.200}", response.status, response.body));
    } catch (const EtcdError& failure) {
      causes[current_] = fmt::format("{}: {}", endpoint().to_string(), failure.what());
    }
    pass_over();
  }
  std::string all;
  for (const std::string& cause : causes) all += (all.empty() ? "" : "; ") + cause;
  throw EtcdError(all);
}

}  // namespace larder::cluster::etcd
