#include "server/cluster/etcd/gateway.hpp"

#include <openssl/ssl.h>

#include <algorithm>

#include "base/error.hpp"
#include "server/net/resolve.hpp"

namespace larder::cluster::etcd {
namespace {

constexpr std::size_t kLargestHead = 64 * kKiB;
constexpr std::size_t kLargestAnswer = 96 * kMiB;

}  // namespace

Gateway::Gateway(net::Loop& loop, config::Etcd settings)
    : loop_(loop), settings_(std::move(settings)) {
  if (std::ranges::none_of(settings_.endpoints, &ServerUrl::tls)) return;
  tls_.emplace(true, settings_.tls_ca);
  try {
    SSL_free(new_session());
  } catch (const Failure& failure) {
    throw UserError("{}", failure.what());
  }
}

// The files are read for each connection, so a renewed certificate needs no restart.
SSL* Gateway::new_session() const {
  std::unique_ptr<SSL, decltype(&SSL_free)> session(tls_->new_session(endpoint().address.host),
                                                    SSL_free);
  if (!session) throw Failure("cannot start TLS");
  if (settings_.tls_certificate.empty()) return session.release();
  // Without this, an encrypted key would stop the node to ask on the terminal.
  SSL_set_default_passwd_cb(session.get(), [](char*, int, int, void*) { return 0; });
  if (SSL_use_certificate_chain_file(session.get(), settings_.tls_certificate.c_str()) != 1 ||
      SSL_use_PrivateKey_file(session.get(), settings_.tls_key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_check_private_key(session.get()) != 1) {
    throw Failure(fmt::format("{} and {} are not a PEM certificate and its unencrypted key: {}",
                              settings_.tls_certificate.string(), settings_.tls_key.string(),
                              net::tls_error(nullptr)));
  }
  return session.release();
}

void Gateway::require(net::IoStatus status) const {
  if (status == net::IoStatus::ok) return;
  if (status == net::IoStatus::failed) throw Failure(link_->stream.error());
  throw Failure(status == net::IoStatus::closed ? "it closed the connection" : "timed out");
}

net::Task<std::vector<IpAddress>> Gateway::addresses() {
  const std::string host = endpoint().address.host;
  if (const auto address = IpAddress::parse(host)) co_return std::vector(1, *address);
  // The answer may come after this has given up.
  const auto resolved = std::make_shared<net::Resolved>();
  const auto signal = net::Signal::make(loop_);
  const bool asked = dns_.submit([host, resolved, signal] {
    *resolved = net::resolve(host);
    signal->notify();
  });
  if (!asked) throw Failure("its name is still being looked up");
  const bool answered = co_await signal->wait(settings_.timeout);
  if (!answered) throw Failure("the look-up of its name timed out");
  if (resolved->addresses.empty()) throw Failure(resolved->error);
  co_return std::move(resolved->addresses);
}

net::Task<> Gateway::connect() {
  const std::vector<IpAddress> candidates = co_await addresses();
  net::IoStatus status = net::IoStatus::ok;
  for (const IpAddress& address : candidates) {
    link_ = std::make_unique<Link>(loop_);
    status = co_await link_->stream.connect(address, endpoint().address.port, settings_.timeout);
    if (status == net::IoStatus::ok) break;
  }
  require(status);
  if (!endpoint().tls) co_return;
  SSL* session = new_session();
  status = co_await link_->stream.start_tls(session, settings_.timeout);
  require(status);
}

net::Task<Gateway::Answer> Gateway::exchange(const std::string& request) {
  const Duration timeout = settings_.timeout;
  if (!link_ || !link_->stream.is_quiet()) co_await connect();
  const net::IoStatus sent = co_await link_->stream.write(request, timeout);
  require(sent);
  const net::RawHead head = co_await link_->reader.read_head(kLargestHead, timeout, timeout);
  require(head.io);
  http::Response response;
  if (head.problem != net::RawHead::Problem::none ||
      !link_->reader.parser().parse_response(head.bytes, false, response)) {
    throw Failure("its answer is not HTTP: check the port, and http:// or https://");
  }
  Answer answer{.status = response.status};
  while (true) {
    const net::BodyPiece piece = co_await link_->reader.read_body(timeout);
    answer.body += piece.bytes;
    if (piece.status == net::IoStatus::closed) break;
    require(piece.status);
    if (answer.body.size() > kLargestAnswer) throw Failure("its answer is too large");
  }
  if (!link_->reader.parser().keep_alive()) link_.reset();
  co_return answer;
}

void Gateway::pass_over() {
  link_.reset();
  current_ = (current_ + 1) % settings_.endpoints.size();
}

net::Task<Gateway::Answer> Gateway::post(const std::string& path, const std::string& token,
                                         const std::string& body) {
  std::vector<std::string> causes(settings_.endpoints.size());
  for (std::size_t tried = 1; tried <= causes.size() && !loop_.stopping(); ++tried) {
    http::Fields fields;
    fields.add("Host", endpoint().authority());
    if (!token.empty()) fields.add("Authorization", token);
    fields.add("Content-Type", "application/json");
    fields.add("Content-Length", std::to_string(body.size()));
    const std::string request = fmt::format("POST {}/v3/{} HTTP/1.1\r\n{}\r\n{}", endpoint().path,
                                            path, fields.wire(), body);
    try {
      Answer answer = co_await exchange(request);
      // A member that has lost its quorum answers 503.
      if (answer.status < 500) co_return answer;
      throw Failure(fmt::format("it answered {}: {:.200}", answer.status, answer.body));
    } catch (const Failure& failure) {
      causes[current_] = fmt::format("{}: {}", endpoint().to_string(), failure.what());
    }
    pass_over();
  }
  std::string all;
  for (const std::string& cause : causes) all += (all.empty() ? "" : "; ") + cause;
  throw Failure(all);
}

}  // namespace larder::cluster::etcd
