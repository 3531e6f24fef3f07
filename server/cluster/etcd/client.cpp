#include "server/cluster/etcd/client.hpp"

#include <fmt/core.h>
#include <openssl/evp.h>

#include <algorithm>
#include <boost/json.hpp>
#include <charconv>

namespace larder::cluster::etcd {
namespace {

namespace json = boost::json;

// gRPC's status codes.
constexpr int kInvalidArgument = 3;
constexpr int kNotFound = 5;
constexpr int kFailedPrecondition = 9;
constexpr int kOutOfRange = 11;
constexpr int kUnauthenticated = 16;

// etcd's users can change again between a login and the call that follows it.
constexpr int kMostLogins = 4;

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  text.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                              reinterpret_cast<const unsigned char*>(bytes.data()),
                              static_cast<int>(bytes.size())));
  return text;
}

std::string from_base64(std::string_view text) {
  std::string bytes(text.size(), '\0');
  const int size = EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                                   reinterpret_cast<const unsigned char*>(text.data()),
                                   static_cast<int>(text.size()));
  const int padding = text.ends_with("==") ? 2 : static_cast<int>(text.ends_with('='));
  if (size < padding) throw EtcdError("etcd's answer holds bad base64");
  bytes.resize(size - padding);
  return bytes;
}

// The gateway leaves out a field that is zero or empty, so these give that for a missing one.
const json::value& field(const json::value& value, std::string_view pointer) {
  static const json::value missing;
  json::error_code error;
  const json::value* found = value.find_pointer(pointer, error);
  return found != nullptr ? *found : missing;
}

std::string_view text_at(const json::value& value, std::string_view pointer) {
  const json::string* text = field(value, pointer).if_string();
  return text != nullptr ? std::string_view(*text) : std::string_view();
}

const json::array& array_at(const json::value& value, std::string_view pointer) {
  static const json::array none;
  const json::array* array = field(value, pointer).if_array();
  return array != nullptr ? *array : none;
}

// 64-bit numbers come as strings.
std::int64_t number_at(const json::value& value, std::string_view pointer) {
  if (const std::int64_t* small = field(value, pointer).if_int64()) return *small;
  const std::string_view text = text_at(value, pointer);
  std::int64_t number = 0;
  std::from_chars(text.data(), text.data() + text.size(), number);
  return number;
}

std::string lease_request(Lease lease) {
  return fmt::format(R"({{"ID":"{}"}})", lease);
}

// A token lapses with time and with a restart of etcd. After a change to etcd's users it is "old",
// and once they are enabled it is missing: etcd calls both an invalid argument.
bool login_may_cure(const EtcdError& failure) {
  return failure.code == kUnauthenticated || failure.code == kInvalidArgument;
}

}  // namespace

std::optional<EtcdError> read_error(std::string_view body) {
  json::error_code ignored;
  const json::value whole = json::parse(body, ignored);
  // A streamed answer nests its error. Its code is "grpc_code" before version 2 of the gateway.
  const json::value& nested = field(whole, "/error");
  const json::value& error = nested.is_object() ? nested : whole;
  const std::string_view message = text_at(error, "/message");
  const std::int64_t code = std::max(number_at(error, "/code"), number_at(error, "/grpc_code"));
  if (message.empty() || code == 0) return std::nullopt;
  return EtcdError(fmt::format("{:.200}", message), static_cast<int>(code));
}

Transaction& Transaction::if_value(std::string key, std::optional<std::string> value) {
  conditions_.push_back({.key = std::move(key), .value = std::move(value)});
  return *this;
}

Transaction& Transaction::if_lease(std::string key, Lease lease) {
  conditions_.push_back({.key = std::move(key), .lease = lease});
  return *this;
}

Transaction& Transaction::get(std::string key, std::string end, std::size_t limit) {
  steps_.push_back({Step::Kind::get, {.key = std::move(key)}, std::move(end), limit});
  return *this;
}

Transaction& Transaction::put(std::string key, std::string value, Lease lease) {
  steps_.push_back({.kind = Step::Kind::put, .subject = {std::move(key), std::move(value), lease}});
  return *this;
}

Transaction& Transaction::erase(std::string key, std::string end) {
  steps_.push_back({Step::Kind::erase, {.key = std::move(key)}, std::move(end), 0});
  return *this;
}

std::string end_of(std::string_view directory) {
  std::string end(directory);
  ++end.back();
  return end;
}

std::optional<std::string> TransactionResult::value(std::size_t get) const {
  if (found.at(get).empty()) return std::nullopt;
  return found[get].front().value;
}

struct Client::JsonBody {
  json::value value;
};

Client::Client(net::Loop& loop, const config::Etcd& settings)
    : prefix_(settings.prefix + "/"),
      user_(settings.user),
      password_(settings.password),
      gateway_(loop, settings) {}

net::Task<Client::JsonBody> Client::send(const char* path, const std::string& body) {
  const std::string name = path;
  const std::string token = token_.value_or("");
  const GatewayResponse answer = co_await gateway_.post(name, token, body);
  json::error_code error;
  JsonBody reply{json::parse(answer.body, error)};
  // A streamed answer, such as that of a keep-alive, has one more level.
  if (field(reply.value, "/result").is_object())
    reply.value = json::value(reply.value.at("result"));
  if (answer.status == 200 && field(reply.value, "/header").is_object()) co_return reply;

  const std::string where = gateway_.endpoint().to_string();
  if (const std::optional<EtcdError> refusal = read_error(answer.body)) {
    throw EtcdError(fmt::format("{}: {}", where, refusal->what()), refusal->code);
  }
  gateway_.pass_over();
  throw EtcdError(fmt::format("{} answered {}, but not as etcd's v3 gateway does: {:.200}", where,
                              answer.status, answer.body));
}

net::Task<> Client::log_in() {
  json::object credentials;
  credentials["name"] = user_;
  credentials["password"] = password_;
  const std::string body = json::serialize(credentials);
  try {
    const JsonBody reply = co_await send("auth/authenticate", body);
    const std::string_view token = text_at(reply.value, "/token");
    if (std::ranges::any_of(token, [](char c) { return c <= ' ' || c > '~'; })) {
      throw EtcdError("etcd's token does not fit in a header");
    }
    token_ = token;
  } catch (const EtcdError& failure) {
    if (failure.code != kFailedPrecondition) throw;
    token_ = "";  // Authentication is not enabled.
  }
}

net::Task<Client::JsonBody> Client::call(const char* path, const std::string& body) {
  for (int attempt = 1;; ++attempt) {
    if (!user_.empty() && !token_) co_await log_in();
    try {
      JsonBody reply = co_await send(path, body);
      co_return reply;
    } catch (const EtcdError& failure) {
      token_.reset();
      if (user_.empty() || attempt == kMostLogins || !login_may_cure(failure)) throw;
    }
  }
}

std::string Client::encode(const Transaction& transaction) const {
  json::array compare;
  for (const Transaction::Condition& condition : transaction.conditions_) {
    json::object& test = compare.emplace_back(json::object()).get_object();
    test["key"] = to_base64(prefix_ + condition.key);
    test["result"] = "EQUAL";
    if (condition.value) {
      test["target"] = "VALUE";
      test["value"] = to_base64(*condition.value);
    } else if (condition.lease) {
      test["target"] = "LEASE";
      test["lease"] = std::to_string(*condition.lease);
    } else {
      test["target"] = "CREATE";
      test["create_revision"] = "0";
    }
  }
  constexpr std::array kSteps{"request_range", "request_put", "request_delete_range"};
  json::array success;
  for (const Transaction::Step& step : transaction.steps_) {
    json::object& named = success.emplace_back(json::object()).get_object();
    json::object& request = named[kSteps.at(static_cast<std::size_t>(step.kind))].emplace_object();
    request["key"] = to_base64(prefix_ + step.subject.key);
    if (!step.end.empty()) request["range_end"] = to_base64(prefix_ + step.end);
    if (step.limit != 0) request["limit"] = std::to_string(step.limit);
    if (!step.subject.value.empty()) request["value"] = to_base64(step.subject.value);
    if (step.subject.lease != 0) request["lease"] = std::to_string(step.subject.lease);
  }
  json::object whole;
  whole["compare"] = std::move(compare);
  whole["success"] = std::move(success);
  return json::serialize(whole);
}

net::Task<TransactionResult> Client::run(const Transaction& transaction) {
  const std::string body = encode(transaction);
  const JsonBody reply = co_await call("kv/txn", body);
  TransactionResult outcome{.succeeded = field(reply.value, "/succeeded") == json::value(true),
                            .revision = number_at(reply.value, "/header/revision")};
  if (!outcome.succeeded && !transaction.conditions_.empty()) co_return outcome;
  const json::array& responses = array_at(reply.value, "/responses");
  if (responses.size() != transaction.steps_.size()) throw EtcdError("etcd's answer lacks a step");
  for (std::size_t i = 0; i < responses.size(); ++i) {
    if (transaction.steps_[i].kind != Transaction::Step::Kind::get) continue;
    std::vector<KeyValue>& found = outcome.found.emplace_back();
    for (const json::value& item : array_at(responses[i], "/response_range/kvs")) {
      found.push_back({from_base64(text_at(item, "/key")).erase(0, prefix_.size()),
                       from_base64(text_at(item, "/value")), number_at(item, "/lease")});
    }
  }
  co_return outcome;
}

net::Task<Lease> Client::grant(Duration time_to_live) {
  const std::string body = fmt::format(
      R"({{"TTL":"{}"}})", std::chrono::ceil<std::chrono::seconds>(time_to_live).count());
  const JsonBody reply = co_await call("lease/grant", body);
  const Lease lease = number_at(reply.value, "/ID");
  if (lease == 0) throw EtcdError("etcd granted no lease");
  co_return lease;
}

net::Task<bool> Client::keep_alive(Lease lease) {
  const std::string body = lease_request(lease);
  const JsonBody reply = co_await call("lease/keepalive", body);
  co_return number_at(reply.value, "/TTL") > 0;
}

net::Task<> Client::revoke(Lease lease) {
  const std::string body = lease_request(lease);
  try {
    co_await call("lease/revoke", body);
  } catch (const EtcdError& failure) {
    if (failure.code != kNotFound) throw;
  }
}

net::Task<> Client::compact(std::int64_t revision) {
  const std::string body = fmt::format(R"({{"revision":"{}"}})", revision);
  try {
    co_await call("kv/compaction", body);
  } catch (const EtcdError& failure) {
    if (failure.code != kOutOfRange) throw;  // It was done already, or etcd went back.
  }
}

}  // namespace larder::cluster::etcd
