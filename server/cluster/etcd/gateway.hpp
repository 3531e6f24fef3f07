#pragma once

#include <memory>
#include <stdexcept>
#include <string>

#include "config/config.hpp"
#include "server/net/http1_reader.hpp"
#include "server/net/thread_pool.hpp"
#include "server/net/tls.hpp"

namespace larder::cluster::etcd {

// etcd was not reached, or refused.
class Failure : public std::runtime_error {
 public:
  explicit Failure(const std::string& what, int grpc_code = 0)
      : std::runtime_error(what), code(grpc_code) {}

  int code;  // gRPC's status code, if etcd gave one.
};

// HTTP to etcd's JSON gateway, over one kept connection. One call at a time.
class Gateway {
 public:
  struct Answer {
    int status = 0;
    std::string body;
  };

  // Throws UserError for a TLS file that cannot be used.
  Gateway(net::Loop& loop, config::Etcd settings);

  // Stays with one endpoint until it fails, and then tries each of the others once, so the request
  // must bear being repeated. Throws Failure.
  net::Task<Answer> post(const std::string& path, const std::string& token,
                         const std::string& body);
  // The next call goes to the next endpoint.
  void pass_over();
  const ServerUrl& endpoint() const { return settings_.endpoints[current_]; }

 private:
  struct Link {
    explicit Link(net::Loop& loop) : stream(loop), reader(stream, 4 * kKiB) {}

    net::Stream stream;
    net::Http1Reader reader;
  };

  net::Task<std::vector<IpAddress>> addresses();
  net::Task<> connect();
  net::Task<Answer> exchange(const std::string& request);
  ssl_st* new_session() const;
  void require(net::IoStatus status) const;

  net::Loop& loop_;
  const config::Etcd settings_;
  std::optional<net::ClientTls> tls_;
  std::size_t current_ = 0;
  std::unique_ptr<Link> link_;
  net::ThreadPool dns_{"larder-etcd-dns", 1, 1};
};

}  // namespace larder::cluster::etcd
