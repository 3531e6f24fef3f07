#pragma once

#include <stdexcept>
#include <string>

#include "config/config.hpp"
#include "server/net/thread_pool.hpp"
#include "server/net/tls.hpp"
#include "server/upstream/http_client.hpp"

namespace larder::cluster::etcd {

// etcd was not reached, or refused the request.
class EtcdError : public std::runtime_error {
 public:
  explicit EtcdError(const std::string& what, int grpc_code = 0)
      : std::runtime_error(what), code(grpc_code) {}

  int code;  // gRPC's status code, if etcd gave one.
};

struct GatewayResponse {
  int status = 0;
  std::string body;
};

// HTTP to etcd's JSON gateway, over one kept connection. One call at a time.
class Gateway {
 public:
  // Throws UserError for a TLS file that cannot be used.
  Gateway(net::Loop& loop, config::Etcd settings);

  // Stays with one endpoint until it fails, and then tries each of the others once, so the request
  // must be safe to repeat. Throws EtcdError.
  net::Task<GatewayResponse> post(const std::string& path, const std::string& token,
                                  const std::string& body);
  // The next call goes to the next endpoint.
  void pass_over();
  const ServerUrl& endpoint() const { return settings_.endpoints[current_]; }

 private:
  net::Task<net::Resolved> resolve();
  net::Task<> connect();
  net::Task<GatewayResponse> exchange(const std::string& request);
  ssl_st* new_session() const;
  [[noreturn]] void throw_io_error() const;

  net::Loop& loop_;
  const config::Etcd settings_;
  std::optional<net::ClientTls> tls_;
  std::size_t current_ = 0;
  upstream::HttpClient client_{loop_};
  net::ThreadPool dns_{"larder-etcd-dns", 1, 1};
};

}  // namespace larder::cluster::etcd
