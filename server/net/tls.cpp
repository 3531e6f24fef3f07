#include "server/net/tls.hpp"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <set>
#include <system_error>

#include "base/error.hpp"

namespace larder::net {
namespace {

// In ALPN's wire form, best first.
constexpr std::string_view kProtocols = "\x02h2\x08http/1.1\x08http/1.0";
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
  // The alert is no_application_protocol (RFC 7301, section 3.2).
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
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

// Neither SNI nor a certificate has the dot that ends an absolute name (RFC 6066, section 3).
std::string_view without_final_dot(std::string_view name) {
  if (name.size() > 1 && name.ends_with('.')) name.remove_suffix(1);
  return name;
}

// The subject counts only where there are no alternative names.
std::set<std::string> names_in(const X509* certificate) {
  const std::unique_ptr<GENERAL_NAMES, decltype(&GENERAL_NAMES_free)> alternatives(
      static_cast<GENERAL_NAMES*>(
          X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr)),
      GENERAL_NAMES_free);
  std::set<std::string> names;
  const auto add = [&](auto encode, const auto* name) {
    unsigned char* der = nullptr;
    const int size = encode(name, &der);
    if (size > 0) names.emplace(reinterpret_cast<const char*>(der), size);
    OPENSSL_free(der);
  };
  for (int i = 0; i < sk_GENERAL_NAME_num(alternatives.get()); ++i) {
    add(i2d_GENERAL_NAME, sk_GENERAL_NAME_value(alternatives.get(), i));
  }
  if (names.empty()) add(i2d_X509_NAME, X509_get_subject_name(certificate));
  return names;
}

// Gives the session the first of `candidates` for each type of key. OpenSSL then takes the one that
// suits the client.
bool offer_certificates(SSL* session, std::span<SSL_CTX* const> candidates) {
  if (SSL_set_SSL_CTX(session, candidates.front()) == nullptr) return false;
  const auto key_type = [](const SSL_CTX* context) {
    return EVP_PKEY_get_base_id(SSL_CTX_get0_privatekey(context));
  };
  for (SSL_CTX* context : candidates.subspan(1)) {
    if (*std::ranges::find(candidates, key_type(context), key_type) != context) continue;
    STACK_OF(X509)* chain = nullptr;
    SSL_CTX_get0_chain_certs(context, static_cast<void*>(&chain));
    if (SSL_use_cert_and_key(session, SSL_CTX_get0_certificate(context),
                             SSL_CTX_get0_privatekey(context), chain, 1) != 1) {
      return false;
    }
  }
  return true;
}

}  // namespace

ServerTls::ServerTls(std::span<const config::Certificate> certificates) {
  for (const config::Certificate& files : certificates) {
    contexts_.push_back(load_certificate(files));
  }
  SSL_CTX* first = contexts_.at(0).get();
  const std::set<std::string> default_names = names_in(SSL_CTX_get0_certificate(first));
  for (const TlsContext& context : contexts_) {
    if (std::ranges::includes(names_in(SSL_CTX_get0_certificate(context.get())), default_names)) {
      defaults_.push_back(context.get());
    }
  }
  SSL_CTX_set_tlsext_servername_callback(first, choose_certificate);
  SSL_CTX_set_tlsext_servername_arg(first, this);
}

SSL* ServerTls::new_session() const {
  SSL* session = SSL_new(contexts_.front().get());
  if (session != nullptr) SSL_set_accept_state(session);
  return session;
}

std::vector<SSL_CTX*> ServerTls::certificates_for(std::string_view name) const {
  std::vector<SSL_CTX*> found;
  for (const unsigned flags : {X509_CHECK_FLAG_NO_WILDCARDS, 0}) {
    for (const TlsContext& context : contexts_) {
      X509* certificate = SSL_CTX_get0_certificate(context.get());
      if (X509_check_host(certificate, name.data(), name.size(), flags, nullptr) == 1) {
        found.push_back(context.get());
      }
    }
    if (!found.empty()) break;
  }
  return found;
}

int ServerTls::choose_certificate(SSL* session, int* alert, void* self) {
  const auto& tls = *static_cast<const ServerTls*>(self);
  const char* name = SSL_get_servername(session, TLSEXT_NAMETYPE_host_name);
  std::vector<SSL_CTX*> named;
  if (name != nullptr) named = tls.certificates_for(without_final_dot(name));
  if (!offer_certificates(session, named.empty() ? tls.defaults_ : named)) {
    *alert = SSL_AD_INTERNAL_ERROR;
    return SSL_TLSEXT_ERR_ALERT_FATAL;
  }
  return named.empty() ? SSL_TLSEXT_ERR_NOACK : SSL_TLSEXT_ERR_OK;
}

ClientTls::ClientTls(bool verify, const std::filesystem::path& authorities)
    : context_(make_context(TLS_client_method())) {
  if (!verify) return;
  SSL_CTX_set_verify(context_.get(), SSL_VERIFY_PEER, nullptr);
  // As in curl, a trusted certificate need not be a root.
  X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context_.get()), X509_V_FLAG_PARTIAL_CHAIN);
  if (authorities.empty()) {
    SSL_CTX_set_default_verify_paths(context_.get());
  } else if (SSL_CTX_load_verify_file(context_.get(), authorities.c_str()) != 1) {
    throw UserError("{}: cannot read PEM certificates: {}", authorities.string(),
                    tls_error(nullptr));
  }
}

SSL* ClientTls::new_session(const std::string& host) const {
  const std::string name(without_final_dot(host));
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
