#include "server/cluster/handshake.hpp"

#include <absl/strings/escaping.h>
#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <openssl/sha.h>

#include <stdexcept>

namespace larder::cluster {
namespace {

constexpr std::string_view kProtocol = "larder-peer/1";
constexpr std::string_view kChallenge = "Larder-Challenge";
constexpr std::size_t kNonceSize = 32;  // In hexadecimal.
constexpr std::size_t kProofSize = SHA256_DIGEST_LENGTH;

unsigned char* bytes_of(std::string& text) {
  return reinterpret_cast<unsigned char*>(text.data());
}

std::string draw_nonce() {
  std::string nonce(kNonceSize / 2, '\0');
  if (RAND_bytes(bytes_of(nonce), kNonceSize / 2) != 1) throw std::runtime_error("no randomness");
  return absl::BytesToHexString(nonce);
}

// With the role in it, one side's proof cannot be handed back as the other's. With the name of the
// called node, whoever gets hold of that node's address cannot pass the proof on to another.
std::string proof_by(std::string_view role, const std::string& secret, std::string_view called,
                     std::string_view nonces) {
  std::string message = fmt::format("{} {} {} {}", kProtocol, role, called, nonces);
  std::string proof(kProofSize, '\0');
  if (HMAC(EVP_sha256(), secret.data(), static_cast<int>(secret.size()), bytes_of(message),
           message.size(), bytes_of(proof), nullptr) == nullptr) {
    throw std::runtime_error("HMAC-SHA256 is not available");
  }
  return proof;
}

bool same_proof(std::string_view given, const std::string& right) {
  return given.size() == right.size() &&
         CRYPTO_memcmp(given.data(), right.data(), right.size()) == 0;
}

// Gives fewer bytes if they do not all come in time.
net::Task<std::string> read_exactly(net::Stream& stream, std::size_t size, Duration timeout) {
  const Clock& clock = stream.loop().clock();
  const Duration give_up = clock.monotonic() + timeout;
  std::string bytes(size, '\0');
  std::size_t have = 0;
  while (have < size) {
    const std::span<char> room = std::span(bytes).subspan(have);
    const net::ReadResult read = co_await stream.read_some(room, give_up - clock.monotonic());
    if (read.status != net::IoStatus::ok) break;
    have += read.size;
  }
  bytes.resize(have);
  co_return bytes;
}

}  // namespace

bool is_handshake(const http::Request& request) {
  return request.target == std::string_view("*") && request.fields.get("Upgrade") == kProtocol;
}

net::Task<std::string_view> start_handshake(upstream::HttpClient& client, const std::string& called,
                                            const std::string& secret, Duration timeout) {
  upstream::Connection& connection = *client.connection();
  net::Stream& stream = connection.stream;
  http::Fields upgrade;
  upgrade.add("Connection", "Upgrade");
  upgrade.add("Upgrade", kProtocol);
  const std::string request =
      upstream::format_request({"OPTIONS", "*", connection.server->url().authority(), upgrade});
  co_await client.send(request, timeout);
  co_await client.read_head(64 * kKiB, timeout);
  if (!client.found_head()) co_return "it did not answer";
  const http::Response& response = client.response();
  if (response.status != 101 || !connection.reader.unread().empty()) {
    co_return response.status == 503 ? "it has too many connections" : "it is not in a cluster";
  }

  const std::string own_nonce = draw_nonce();
  const std::string nonces = std::string(response.fields.get(kChallenge).value_or("")) + own_nonce;
  const std::string answer = own_nonce + proof_by("caller", secret, called, nonces);
  co_await stream.write(answer, timeout);
  const std::string proof = co_await read_exactly(stream, kProofSize, timeout);
  if (same_proof(proof, proof_by("called", secret, called, nonces))) co_return "";
  co_return "it has another secret, or its cluster.self is not this address";
}

net::Task<net::Stream*> accept_handshake(net::Exchange& exchange, const std::string& called,
                                         std::span<const std::string> secrets, Duration timeout) {
  const std::string own_nonce = draw_nonce();
  http::Fields fields;
  fields.add("Upgrade", kProtocol);
  fields.add(kChallenge, own_nonce);
  exchange.start_response({.status = 101, .fields = fields});
  const bool sent = co_await exchange.send("", true);
  std::string_view early;
  net::Stream* const stream = exchange.take_connection(early);
  if (!sent || stream == nullptr || !early.empty()) co_return nullptr;

  const std::string answer = co_await read_exactly(*stream, kNonceSize + kProofSize, timeout);
  if (answer.size() != kNonceSize + kProofSize) co_return nullptr;
  const std::string nonces = own_nonce + answer.substr(0, kNonceSize);
  for (const std::string& secret : secrets) {
    if (!same_proof(answer.substr(kNonceSize), proof_by("caller", secret, called, nonces)))
      continue;
    const std::string proof = proof_by("called", secret, called, nonces);
    const net::IoStatus status = co_await stream->write(proof, timeout);
    co_return status == net::IoStatus::ok ? stream : nullptr;
  }
  co_return nullptr;
}

}  // namespace larder::cluster
