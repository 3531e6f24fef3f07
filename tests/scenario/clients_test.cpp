// What the listeners accept, refuse and limit.

#include <arpa/inet.h>
#include <fmt/core.h>

#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <fstream>

#include "base/descriptors.hpp"
#include "tests/scenario/certificate.hpp"
#include "tests/scenario/expect.hpp"
#include "tests/support/paths.hpp"

namespace larder::test {
namespace {

using namespace std::chrono_literals;

void echo_target(Call& call) {
  call.reply(200, kCacheable, call.request.target());
}

TEST(Clients, MayPipelineAndSendAByteAtATime) {
  const std::string requests =
      "GET /1 HTTP/1.1\r\nHost: a\r\n\r\n"
      "POST /2 HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n"
      "\r\nGET /1 HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"
      "GET http://a?4 HTTP/1.1\r\nHost: b\r\nConnection: close\r\n\r\n";
  Rig rig([](Call& call) {
    call.wire.read_body(call.request);
    echo_target(call);
  });
  for (const std::size_t step : {requests.size(), std::size_t{1}}) {
    Wire client(rig.address());
    for (std::size_t at = 0; at < requests.size(); at += step)
      client.send(requests.substr(at, step));
    for (const char* target : {"/1", "/2", "/1", "/?4"})
      EXPECT_TRUE(has_body(client.read(), target));
    EXPECT_TRUE(client.ends());
  }
}

TEST(Clients, CannotPutOffATimeoutWithBytesThatNeverReachUs) {
  Rig rig(echo_target, "limits: {header_timeout: 30s}");
  const sockaddr_in address{AF_INET, htons(rig.address().port), {htonl(INADDR_LOOPBACK)}};
  const int socket = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  ASSERT_EQ(::connect(socket, reinterpret_cast<const sockaddr*>(&address), sizeof address), 0);
  const int on = 1;
  ::setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  Wire client(socket);
  client.send("GET / HTTP/1.1\r\n");
  for (int i = 0; i < 2; ++i) {
    rig.settle();
    rig.clock.advance(14s);
    ASSERT_EQ(::send(socket, "x", 1, MSG_OOB), 1);
  }
  rig.settle();
  rig.clock.advance(3s);
  EXPECT_EQ(client.read().status(), 408);
}

TEST(Clients, AMalformedOrAmbiguousRequestIsRefusedAndItsConnectionClosed) {
  Rig rig(echo_target, "limits: {body_size: 1MiB}");
  const std::string post = "POST / HTTP/1.1\r\nHost: a\r\n";
  const std::vector<std::pair<std::string, int>> cases{
      {"garbage\r\n\r\n", 400},
      {"GET / HTTP/1.1\nHost: a\n\n", 400},
      {"GET / HTTP/1.1\r\nHost: a\nX: b\r\n\r\n", 400},
      {"GET / HTTP/1.1\r\nHost: a\r\nX: b\rY: c\r\n\r\n", 400},
      {"GET / HTTP/1.1\r\n\r\n", 400},
      {"GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n", 400},
      {"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n", 400},
      {"GET / HTTP/1.1\r\nHost : a\r\n\r\n", 400},
      {"GET / HTTP/1.1\r\nHost: a\r\nX: b\r\n c\r\n\r\n", 400},
      {"GET /a b HTTP/1.1\r\nHost: a\r\n\r\n", 400},
      {post + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400},
      {post + "Transfer-Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n", 400},
      {post + "Content-Length: 1\r\nContent-Length: 1\r\n\r\na", 400},
      {post + "Content-Length: 1, 1\r\n\r\na", 400},
      {post + "Content-Length: +1\r\n\r\na", 400},
      {post + "Content-Length: 99999999999999999999\r\n\r\n", 400},
      {post + "Transfer-Encoding: identity\r\n\r\n", 400},
      {post + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", 400},
      {"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400},
      {post + "Content-Length: 2000000\r\n\r\n", 413},
      {"GET /" + std::string(20'000, 'a') + " HTTP/1.1\r\nHost: a\r\n\r\n", 414},
      {"GET /" + std::string(900'000, 'a'), 414},
      {post + "X: " + std::string(900'000, 'a'), 431}};
  for (const auto& [request, status] : cases) {
    Wire client(rig.address());
    client.send(request);
    EXPECT_EQ(client.read().status(), status) << request.substr(0, 100);
    EXPECT_TRUE(client.ends());
  }
  EXPECT_EQ(rig.origin.requests(), 0);
  EXPECT_EQ(rig.get("/" + std::string(8000, 'a'), "Cookie: " + std::string(40'000, 'a') + "\r\n")
                .status(),
            200);
}

TEST(Clients, ThatDawdleAreCutOff) {
  Rig rig([](Call& call) {
    call.wire.read_body(call.request);
    if (call.request.whole) call.reply(200, kCacheable, content(20 * kMiB));
  });
  rig.get("/large");
  Wire idle(rig.address());
  Wire slow_head(rig.address());
  slow_head.send("GET / HTTP/1.1\r\n");
  Wire slow_body(rig.address());
  slow_body.ask("POST", "/a", "Content-Length: 10\r\n");
  auto slow_reader = rig.begin(1, "/large");
  rig.outwait_clients(5s);
  EXPECT_TRUE(idle.ends());
  EXPECT_EQ(slow_head.read().status(), 408);
  EXPECT_EQ(slow_body.read().status(), 408);
  EXPECT_FALSE(slow_reader[0].read().whole);
}

TEST(Clients, PastAConnectionLimitGet503) {
  for (const std::string limit : {"connections", "connections_per_client"}) {
    Rig rig(echo_target, "threads: 1\nlimits: {" + limit + ": 2}");
    std::deque<Wire> held;
    for (int i = 0; i < 2; ++i) held.emplace_back(rig.address());
    EXPECT_EQ(rig.get("/a").status(), 503);
    held.clear();
    await([&] { return rig.get("/a").status() == 200; });
  }
}

TEST(Clients, PastTheirRateGet429AndOthersDoNot) {
  Rig rig(echo_target,
          "trusted_proxies: [127.0.0.1]\nlimits: {requests_per_second: 2, request_burst: 3}");
  std::vector<int> statuses;
  const auto ask_as = [&](const std::string& address) {
    statuses.push_back(rig.get("/a", "X-Forwarded-For: " + address + "\r\n").status());
  };
  for (const char* same_network : {"2001:db8::1", "2001:db8::2", "2001:db8::3", "2001:db8::4"}) {
    ask_as(same_network);
  }
  ask_as("192.0.2.1");
  rig.clock.advance(500ms);
  ask_as("2001:db8::1");
  ask_as("2001:db8::1");
  EXPECT_EQ(statuses, (std::vector{200, 200, 200, 429, 200, 200, 429}));
}

TEST(Clients, TenThousandIdleAndAThousandSlowStarveNobody) {
  if (raise_descriptor_limit() < 12'000) GTEST_SKIP() << "needs ulimit -Hn 12000 or more";
  Origin origin([](Call& call) { call.reply(200, kCacheable, content(100'000)); });
  const TempDir files;
  Process node({larder_binary(), "serve", "--origin", origin.url(), "--listen", "0", "--admin", "0",
                "--store", files.path() / "store", "--size", "64MiB"});
  const std::string line = node.wait_for_line("listening on");
  const HostPort address = parse_server_url(line.substr(line.find("http://"))).address;
  std::deque<Wire> crowd;
  for (int i = 0; i < 10'000; ++i) crowd.emplace_back(address);
  for (int i = 0; i < 1000; ++i)
    crowd.emplace_front(address).send("GET /slow HTTP/1.1\r\nX-Slow: ");

  Wire normal(address);
  for (int round = 0; round < 20; ++round) {
    for (int i = 0; i < 1000; ++i) crowd[i].send("a");
    normal.ask("GET", "/" + std::to_string(round / 2));
    EXPECT_TRUE(has_body(normal.read(), content(100'000)));
  }
  crowd.back().ask("GET", "/0");
  EXPECT_TRUE(says(crowd.back().read(), "hit"));
}

TEST(Listeners, SpeakIpv6) {
  std::string loopback;
  for (std::ifstream addresses("/proc/net/if_inet6"); std::getline(addresses, loopback);) {
    if (loopback.starts_with(std::string(31, '0') + "1 ")) break;
  }
  if (loopback.empty()) GTEST_SKIP() << "this system has no IPv6 loopback address";
  const auto rig = std::make_unique<Rig>(echo_target, "listen: '[::1]:0'");
  EXPECT_TRUE(has_body(rig->get("/a"), "/a"));
  EXPECT_EQ(rig->origin.request(1)["X-Forwarded-For"], "::1");
}

TEST(Listeners, TakeTheProxyProtocolOnlyFromTrustedProxies) {
  const std::string listener = "listen: [{address: '127.0.0.1:0', proxy_protocol: true}]\n";
  Rig rig(echo_target, listener + "trusted_proxies: [127.0.0.1]");
  const auto ask = [&] {
    Wire client(rig.address());
    client.send("PROXY TCP4 192.0.2.7 192.0.2.1 4711 80\r\nGET /a HTTP/1.1\r\nHost: a\r\n\r\n");
    return client.read().status();
  };
  EXPECT_EQ(ask(), 200);
  EXPECT_EQ(rig.origin.request(1)["X-Forwarded-For"], "192.0.2.7");
  EXPECT_EQ(rig.get("/a").status(), 0);
  rig.reload(rig.with_origin(listener + "trusted_proxies: [10.0.0.1]"));
  EXPECT_EQ(ask(), 0);
}

class TlsListener : public testing::Test {
 protected:
  std::string settings(const std::vector<std::string>& stems) const {
    std::string yaml = "listen: [{address: '127.0.0.1:0', tls: true}]\ncertificates:\n";
    for (const auto& stem : stems)
      yaml += fmt::format("  - {{certificate: {0}.pem, key: {0}.key}}\n", stem);
    return yaml;
  }

  // Gives the certificate's common name.
  std::string shake_hands(Wire& client, const char* host, SSL_SESSION* resume = nullptr) const {
    SSL* session = SSL_new(context_.get());
    SSL_set_connect_state(session);
    SSL_set_tlsext_host_name(session, host);
    if (resume != nullptr) SSL_set_session(session, resume);
    if (!client.start_tls(session)) return "no handshake";
    std::array<char, 64> name{};
    X509_NAME_get_text_by_NID(X509_get_subject_name(SSL_get0_peer_certificate(session)),
                              NID_commonName, name.data(), name.size());
    return name.data();
  }

  TempDir files_;
  std::shared_ptr<SSL_CTX> context_{SSL_CTX_new(TLS_client_method()), SSL_CTX_free};
};

TEST_F(TlsListener, ChoosesACertificateByNameAndResumesSessions) {
  const std::string body = content(5 * kMiB);
  Rig rig([&](Call& call) { call.reply(200, kCacheable, body); },
          settings({make_certificate(files_, "first", "a.test"),
                    make_certificate(files_, "wild", "*.b.test"),
                    make_certificate(files_, "exact", "www.b.test")}));
  for (const auto& [host, name] : {std::pair("a.test", "first"),
                                   {"x.b.test", "wild"},
                                   {"www.b.test", "exact"},
                                   {"unknown.test", "first"}}) {
    Wire client(rig.address());
    EXPECT_EQ(shake_hands(client, host), name);
    client.ask("GET", "/a");
    EXPECT_TRUE(has_body(client.read(), body));
    Wire again(rig.address());
    shake_hands(again, host, SSL_get_session(client.tls()));
    EXPECT_TRUE(SSL_session_reused(again.tls())) << host;
  }
  EXPECT_EQ(rig.origin.request(1)["X-Forwarded-Proto"], "https");
}

TEST_F(TlsListener, TakesANewCertificateWithoutDroppingAConnection) {
  const std::string stem = make_certificate(files_, "old", "a.test");
  Rig rig(echo_target, settings({stem}));
  Wire before(rig.address());
  EXPECT_EQ(shake_hands(before, "a.test"), "old");
  ASSERT_TRUE(rig.reload(rig.with_origin(settings({make_certificate(files_, "new", "a.test")}))));
  files_.write("old.pem", "not a certificate");
  EXPECT_FALSE(rig.reload(rig.with_origin(settings({stem}))));
  EXPECT_FALSE(rig.reload(rig.with_origin("")));
  Wire after(rig.address());
  EXPECT_EQ(shake_hands(after, "a.test"), "new");
  before.ask("GET", "/a");
  EXPECT_TRUE(has_body(before.read(), "/a"));
}

}  // namespace
}  // namespace larder::test
