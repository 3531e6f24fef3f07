#include "server/net/tls.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <system_error>

#include "base/error.hpp"

namespace larder::net {
namespace {

// In ALPN's wire form, best first.
constexpr std::string_view kProtocols = "\x02h2\x08http/1.1";
// For TLS 1.2: forward secrecy and authenticated encryption, as HTTP/2 demands.
constexpr const char* kCiphers = "ECDHE+AESGCM:ECDHE+CHACHA20";

const unsigned char* as_bytes(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

TlsContext make_context(const SSL_METHOD* method) {
  ERR_clear_error();
  TlsContext context(SSL_CTX_new(method), SSL_CTX_free);
  if (!context) throw UserError("cannot start TLS: {}", tls_error(nullptr));
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_RELEASE_BUFFERS |
                                      SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  SSL_CTX_set_read_ahead(context.get(), 1);
  return context;
}

int choose_protocol(SSL* /*session*/, const unsigned char** chosen, unsigned char* chosen_size,
                    const unsigned char* offered, unsigned offered_size, void* /*unused*/) {
  const int result =
      SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size, as_bytes(kProtocols),
                            kProtocols.size(), offered, offered_size);
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

TlsContext load_certificate(const config::Certificate& files) {
  TlsContext context = make_context(TLS_server_method());
  SSL_CTX* raw = context.get();
  // Without this, an encrypted key would stop the node to ask on the terminal.
  SSL_CTX_set_default_passwd_cb(raw, [](char*, int, int, void*) { return 0; });
  if (SSL_CTX_use_certificate_chain_file(raw, files.certificate.c_str()) != 1) {
    throw UserError("{}: cannot read a PEM certificate: {}", files.certificate.string(),
                    tls_error(nullptr));
  }
  if (SSL_CTX_use_PrivateKey_file(raw, files.key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(raw) != 1) {
    throw UserError("{}: not the unencrypted PEM key of {}: {}", files.key.string(),
                    files.certificate.string(), tls_error(nullptr));
  }
  constexpr std::string_view kSessionScope = "larder";
  SSL_CTX_set_session_id_context(raw, as_bytes(kSessionScope), kSessionScope.size());
  SSL_CTX_set_cipher_list(raw, kCiphers);
  SSL_CTX_set_alpn_select_cb(raw, choose_protocol, nullptr);
  return context;
}

}  // namespace

ServerTls::ServerTls(std::span<const config::Certificate> certificates) {
  for (const config::Certificate& files : certificates) {
    contexts_.push_back(load_certificate(files));
  }
  SSL_CTX* first = contexts_.at(0).get();
  SSL_CTX_set_tlsext_servername_callback(first, choose_certificate);
  SSL_CTX_set_tlsext_servername_arg(first, this);
}

SSL* ServerTls::new_session() const {
  SSL* session = SSL_new(contexts_.front().get());
  if (session != nullptr) SSL_set_accept_state(session);
  return session;
}

int ServerTls::choose_certificate(SSL* session, int* /*alert*/, void* self) {
  const char* name = SSL_get_servername(session, TLSEXT_NAMETYPE_host_name);
  if (name == nullptr) return SSL_TLSEXT_ERR_NOACK;
  for (const unsigned flags : {X509_CHECK_FLAG_NO_WILDCARDS, 0}) {
    for (const TlsContext& context : static_cast<const ServerTls*>(self)->contexts_) {
      if (X509_check_host(SSL_CTX_get0_certificate(context.get()), name, 0, flags, nullptr) == 1) {
        SSL_set_SSL_CTX(session, context.get());
        return SSL_TLSEXT_ERR_OK;
      }
    }
  }
  return SSL_TLSEXT_ERR_NOACK;
}

ClientTls::ClientTls(bool verify, const std::filesystem::path& authorities)
    : context_(make_context(TLS_client_method())) {
  if (!verify) return;
  SSL_CTX_set_verify(context_.get(), SSL_VERIFY_PEER, nullptr);
  if (authorities.empty()) {
    SSL_CTX_set_default_verify_paths(context_.get());
  } else if (SSL_CTX_load_verify_file(context_.get(), authorities.c_str()) != 1) {
    throw UserError("{}: cannot read PEM certificates: {}", authorities.string(),
                    tls_error(nullptr));
  }
}

SSL* ClientTls::new_session(const std::string& name) const {
  SSL* session = SSL_new(context_.get());
  if (session == nullptr) return nullptr;
  SSL_set_connect_state(session);
  // SNI may not carry an address (RFC 6066, section 3). SSL_set1_host takes either.
  if (!IpAddress::parse(name)) SSL_set_tlsext_host_name(session, name.c_str());
  if (SSL_set1_host(session, name.c_str()) == 1) return session;
  SSL_free(session);
  return nullptr;
}

std::string tls_error(const SSL* session) {
  const unsigned long code = ERR_get_error();
  ERR_clear_error();
  if (session != nullptr && ERR_GET_REASON(code) == SSL_R_CERTIFICATE_VERIFY_FAILED) {
    return fmt::format("its certificate was refused: {}",
                       X509_verify_cert_error_string(SSL_get_verify_result(session)));
  }
  if (ERR_SYSTEM_ERROR(code)) return std::system_category().message(ERR_GET_REASON(code));
  const char* reason = ERR_reason_error_string(code);
  return reason != nullptr ? reason : "TLS failed";
}

}  // namespace larder::net
