#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "server/cluster/etcd/gateway.hpp"

namespace larder::cluster::etcd {

using Lease = std::int64_t;  // Zero is none.

struct KeyValue {
  std::string key;
  std::string value;
  Lease lease = 0;
};

// Steps that etcd takes at once, if every condition holds. Keys are relative to the cluster's
// prefix, and a range leaves out its end.
class Transaction {
 public:
  // Without a value, the key must not exist.
  Transaction& if_value(std::string key, std::optional<std::string> value);
  // A key that does not exist has the lease 0.
  Transaction& if_lease(std::string key, Lease lease);

  Transaction& get(std::string key, std::string end = {}, std::size_t limit = 0);
  Transaction& put(std::string key, std::string value, Lease lease = 0);
  Transaction& erase(std::string key, std::string end = {});

 private:
  friend class Client;

  struct Condition {
    std::string key;
    std::optional<std::string> value;
    std::optional<Lease> lease;
  };
  struct Step {
    enum class Kind { get, put, erase };

    Kind kind = Kind::get;
    KeyValue subject;
    std::string end;
    std::size_t limit = 0;
  };

  std::vector<Condition> conditions_;
  std::vector<Step> steps_;
};

// The end of the range of all keys in `directory`, which ends with a slash.
std::string end_of(std::string_view directory);

struct TransactionResult {
  bool succeeded = false;
  std::int64_t revision = 0;
  std::vector<std::vector<KeyValue>> found;  // By each get, in order of keys.

  std::optional<std::string> value(std::size_t get) const;
};

// The error in an answer of the gateway, if it holds one.
std::optional<EtcdError> read_error(std::string_view body);

// The calls of etcd's v3 API that a cluster needs. One at a time; each throws EtcdError. Reads are
// linearizable.
class Client {
 public:
  // Throws UserError.
  Client(net::Loop& loop, const config::Etcd& settings);

  net::Task<TransactionResult> run(const Transaction& transaction);
  net::Task<Lease> grant(Duration time_to_live);
  // False if etcd does not know the lease.
  net::Task<bool> keep_alive(Lease lease);
  net::Task<> revoke(Lease lease);
  // Drops all of etcd's history before `revision`. Current releases let only root do so.
  net::Task<> compact(std::int64_t revision);

 private:
  struct JsonBody;

  std::string encode(const Transaction& transaction) const;
  net::Task<JsonBody> call(const char* path, const std::string& body);
  net::Task<JsonBody> send(const char* path, const std::string& body);
  net::Task<> log_in();

  const std::string prefix_;
  const std::string user_;
  const std::string password_;
  Gateway gateway_;
  std::optional<std::string> token_;  // Empty while etcd asks for none.
};

}  // namespace larder::cluster::etcd
