#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>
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
  // Those that name it exactly, or else those that do with a wildcard.
  std::vector<ssl_ctx_st*> certificates_for(std::string_view name) const;

  std::vector<TlsContext> contexts_;  // One for each certificate.
  // For a client that names no known host: the first, and others that have all of its names.
  std::vector<ssl_ctx_st*> defaults_;
};

// How origins are verified. Any thread may use it.
class ClientTls {
 public:
  // An empty `authorities` is the system's trust store. Throws UserError.
  ClientTls(bool verify, const std::filesystem::path& authorities);

  // For Stream::start_tls. `host` is a name or an IP address.
  ssl_st* new_session(const std::string& host) const;

 private:
  TlsContext context_;
};

// Why this thread's last OpenSSL call failed. `session` may be null.
std::string tls_error(const ssl_st* session);

}  // namespace larder::net
