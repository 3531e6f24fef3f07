#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"

struct ssl_st;
struct ssl_ctx_st;

namespace larder::net {

using TlsContext = std::shared_ptr<ssl_ctx_st>;

// The certificates that clients see. Any thread may use it; it must outlive its sessions.
class ServerTls {
 public:
  // There must be at least one. Throws UserError.
  explicit ServerTls(std::span<const config::Certificate> certificates);
  ServerTls(const ServerTls&) = delete;
  ServerTls& operator=(const ServerTls&) = delete;

  // For Stream::start_tls.
  ssl_st* new_session() const;

 private:
  static int choose_certificate(ssl_st* session, int* alert, void* self);

  std::vector<TlsContext> contexts_;
};

// How origins are verified. Any thread may use it.
class ClientTls {
 public:
  // An empty `authorities` is the system's trust store. Throws UserError.
  ClientTls(bool verify, const std::filesystem::path& authorities);

  // For Stream::start_tls. `name` is a host name or an IP address.
  ssl_st* new_session(const std::string& name) const;

 private:
  TlsContext context_;
};

// Why this thread's last OpenSSL call failed. `session` may be null.
std::string tls_error(const ssl_st* session);

}  // namespace larder::net
