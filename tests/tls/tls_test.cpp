// Which certificate and protocol a listener chooses, and which origins are trusted.

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "tests/rig/rig.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/process.hpp"

namespace larder::test {
namespace {

constexpr const char* kOnlyEcdsa = "ECDSA+SHA256";
constexpr const char* kOnlyRsa = "RSA-PSS+SHA256";

void say_hello(Call& call) {
  call.reply(200, "", "hello");
}

class Tls : public testing::Test {
 protected:
  struct Subject {
    std::string name;
    std::string hosts = "DNS:authority.test";
    std::string issuer;  // Empty if it signs itself.
    bool rsa = false;
  };

  std::string stem(const std::string& name) const { return files_.path() / name; }

  // Writes NAME.key, NAME.crt with the certificate alone, and NAME.pem with its issuer's too.
  void certify(const Subject& subject) const {
    const std::string out = stem(subject.name);
    std::vector<std::string> command{"openssl", "req",
                                     "-x509",   "-nodes",
                                     "-newkey", subject.rsa ? "rsa:2048" : "ec",
                                     "-subj",   "/CN=" + subject.name,
                                     "-addext", "subjectAltName=" + subject.hosts,
                                     "-keyout", out + ".key",
                                     "-out",    out + ".crt"};
    if (!subject.rsa) command.insert(command.end(), {"-pkeyopt", "ec_paramgen_curve:P-256"});
    const std::string issuer = stem(subject.issuer);
    if (!subject.issuer.empty()) {
      command.insert(command.end(), {"-CA", issuer + ".crt", "-CAkey", issuer + ".key"});
    }
    const Finished made = run(command);
    ASSERT_EQ(made.exit_code, 0) << made.err;
    files_.write(
        subject.name + ".pem",
        read_file(out + ".crt") + (subject.issuer.empty() ? "" : read_file(issuer + ".crt")));
  }

  std::string listener_with(const std::vector<Subject>& subjects) const {
    std::string yaml = "listen: [{address: '127.0.0.1:0', tls: true}]\ncertificates:\n";
    for (const Subject& subject : subjects) {
      certify(subject);
      yaml += fmt::format("  - {{certificate: {0}.pem, key: {0}.key}}\n", stem(subject.name));
    }
    return yaml;
  }

  SSL* new_client(int version) const {
    SSL* session = SSL_new(client_.get());
    SSL_set_connect_state(session);
    SSL_set_max_proto_version(session, version);
    return session;
  }

  // The common names of the chain that a client gets, which takes only these signatures.
  std::string chain_for(const Rig& rig, int version, const char* host,
                        const char* signatures) const {
    SSL* session = new_client(version);
    if (host != nullptr) SSL_set_tlsext_host_name(session, host);
    SSL_set1_sigalgs_list(session, signatures);
    Wire client(rig.address());
    if (!client.start_tls(session)) return "no handshake";
    std::string names;
    const auto* chain = SSL_get_peer_cert_chain(session);
    for (int i = 0; i < sk_X509_num(chain); ++i) {
      std::array<char, 64> name{};
      X509_NAME_get_text_by_NID(X509_get_subject_name(sk_X509_value(chain, i)), NID_commonName,
                                name.data(), name.size());
      names += (i == 0 ? "" : " ") + std::string(name.data());
    }
    return names;
  }

  // An origin's way to start TLS. It refuses any SNI but origin.test.
  std::function<SSL*()> serve_as(const std::string& name) const {
    const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
    SSL_CTX_use_certificate_chain_file(context.get(), (stem(name) + ".pem").c_str());
    SSL_CTX_use_PrivateKey_file(context.get(), (stem(name) + ".key").c_str(), SSL_FILETYPE_PEM);
    int (*const check_name)(SSL*, int*, void*) = [](SSL* session, int*, void*) {
      const char* sent = SSL_get_servername(session, TLSEXT_NAMETYPE_host_name);
      return sent != nullptr && std::string_view(sent) == "origin.test"
                 ? SSL_TLSEXT_ERR_OK
                 : SSL_TLSEXT_ERR_ALERT_FATAL;
    };
    SSL_CTX_set_tlsext_servername_callback(context.get(), check_name);
    return [context] {
      SSL* session = SSL_new(context.get());
      SSL_set_accept_state(session);
      return session;
    };
  }

 private:
  TempDir files_;
  std::shared_ptr<SSL_CTX> client_{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
};

TEST_F(Tls, AClientGetsTheKindOfCertificateThatItCanUse) {
  certify({"ca1"});
  certify({"ca2"});
  const Rig rig(say_hello, listener_with({{"a-ec", "DNS:a.test,DNS:www.a.test", "ca1"},
                                          {"b-rsa", "DNS:b.test", "", true},
                                          {"wild-ec", "DNS:*.a.test"},
                                          {"wild-rsa", "DNS:*.a.test", "", true},
                                          {"a-rsa", "DNS:www.a.test,DNS:a.test", "ca2", true},
                                          {"a-later", "DNS:a.test"},
                                          {"b-ec", "DNS:b.test"}}));
  for (const int version : {TLS1_2_VERSION, TLS1_3_VERSION}) {
    for (const auto& [host, ecdsa, rsa] :
         std::vector<std::array<const char*, 3>>{{"a.test", "a-ec ca1", "a-rsa ca2"},
                                                 {"www.a.test", "a-ec ca1", "a-rsa ca2"},
                                                 {"x.a.test", "wild-ec", "wild-rsa"},
                                                 {"b.test", "b-ec", "b-rsa"},
                                                 {"b.test.", "b-ec", "b-rsa"},
                                                 {"unknown.test", "a-ec ca1", "a-rsa ca2"},
                                                 {nullptr, "a-ec ca1", "a-rsa ca2"}}) {
      SCOPED_TRACE(host != nullptr ? host : "no SNI");
      EXPECT_EQ(chain_for(rig, version, host, kOnlyEcdsa), ecdsa);
      EXPECT_EQ(chain_for(rig, version, host, kOnlyRsa), rsa);
    }
  }
}

TEST_F(Tls, AnotherNamesCertificateIsNeverOfferedForItsKind) {
  const Rig rig(say_hello,
                listener_with({{"a-ec", "DNS:a.test"}, {"b-rsa", "DNS:b.test", "", true}}));
  const char* ecdsa_first = "ECDSA+SHA256:RSA-PSS+SHA256";
  const char* rsa_first = "RSA-PSS+SHA256:ECDSA+SHA256";
  for (const int version : {TLS1_2_VERSION, TLS1_3_VERSION}) {
    EXPECT_EQ(chain_for(rig, version, "b.test", ecdsa_first), "b-rsa");
    EXPECT_EQ(chain_for(rig, version, "a.test", rsa_first), "a-ec");
    EXPECT_EQ(chain_for(rig, version, nullptr, rsa_first), "a-ec");
  }
}

TEST_F(Tls, NoCommonProtocolEndsInAlert120) {
  const Rig rig(say_hello, listener_with({{"a", "DNS:a.test"}}));
  for (const int version : {TLS1_2_VERSION, TLS1_3_VERSION}) {
    const auto offering = [&](std::string_view protocols) {
      SSL* session = new_client(version);
      SSL_set_alpn_protos(session, reinterpret_cast<const unsigned char*>(protocols.data()),
                          protocols.size());
      return session;
    };
    Wire stranger(rig.address());
    ERR_clear_error();
    EXPECT_FALSE(stranger.start_tls(offering("\4imap")));
    EXPECT_EQ(ERR_GET_REASON(ERR_get_error()), SSL_AD_REASON_OFFSET + 120);
    for (const char* protocols : {"", "\4imap\10http/1.1", "\10http/1.0"}) {
      Wire client(rig.address());
      ASSERT_TRUE(client.start_tls(offering(protocols))) << protocols;
      client.ask("GET", "/");
      EXPECT_TRUE(has_body(client.read(), "hello"));
    }
  }
}

TEST_F(Tls, AnyCertificateOfTheOriginsChainCanBeTrusted) {
  certify({"root"});
  certify({.name = "intermediate", .issuer = "root"});
  certify({.name = "sibling", .issuer = "root"});
  certify({"origin", "DNS:origin.test", "intermediate"});
  const Origin origin(say_hello, {"127.0.0.1", 0}, serve_as("origin"));
  for (const std::string trusted : {"root", "intermediate", "origin", "sibling"}) {
    const TestNode node(
        fmt::format("origin: {{urls: ['https://{}'], tls_name: origin.test, tls_ca: {}.crt}}",
                    origin.address().to_string(), stem(trusted)));
    EXPECT_EQ(node.get("/").status(), trusted == "sibling" ? 502 : 200) << trusted;
  }
}

TEST_F(Tls, TheFinalDotOfAnOriginsNameIsLeftOutOfSniAndVerification) {
  certify({"origin", "DNS:origin.test"});
  const Origin origin(say_hello, {"127.0.0.1", 0}, serve_as("origin"));
  const auto to_loopback = [](const std::string& /*host*/) {
    return net::Resolved{{*IpAddress::parse("127.0.0.1")}};
  };
  for (const auto& [host, more] :
       {std::pair("origin.test.", ""), {"127.0.0.1", ", tls_name: origin.test."}}) {
    const TestNode node(fmt::format("origin: {{urls: ['https://{}:{}'], tls_ca: {}.crt{}}}", host,
                                    origin.address().port, stem("origin"), more),
                        {.resolver = to_loopback});
    EXPECT_TRUE(has_body(node.get("/"), "hello")) << host;
  }
}

}  // namespace
}  // namespace larder::test
