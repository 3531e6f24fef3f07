#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "server/cache/body.hpp"
#include "server/cache/control.hpp"
#include "server/http/freshness.hpp"
#include "server/http/message.hpp"

// The seam between the request path and server/cluster.
namespace larder::cache {

struct Order;
struct Visit;

// Of a request that is answered for the node that received it. That node has applied the rate
// limit, and adds our own fields and the route's to the response.
struct Hop {
  bool from_trusted_proxy = false;
  std::uint64_t nonce = 0;
  bool compresses = false;
  // Of the response, for that node.
  std::optional<http::Freshness> freshness;
  Duration fetch_time{0};
};

// A fresh response from the store of the key's former owner. Its body can only be read forwards.
class Loan : public Body {
 public:
  // For the metrics: whether this node's rules let it store the response too.
  virtual void note_taken(bool taken) = 0;

  http::Response response;
  http::Freshness freshness;  // By the lender's rules.
  Duration fetch_time{0};
};

// The rest of the cluster, as one network thread sees it.
class Peers {
 public:
  virtual ~Peers() = default;

  // Whether this node owns the key, and may use its store. It allocates nothing and takes no lock.
  virtual bool is_ours(const Visit& visit) const = 0;
  // Has another node answer. False, with nothing sent, if this node's cache should after all.
  virtual net::Task<bool> dispatch(Visit& visit) = 0;
  virtual void note_served(const Visit& visit) = 0;

  // Null unless the key has lately moved here, and its former owner has what was ordered.
  virtual net::Task<std::unique_ptr<Loan>> borrow(const Order& order) = 0;

  // These two apply to this node too, and take what normalised() gave.
  virtual net::Task<PurgeResult> purge(Purge purge) = 0;
  virtual net::Task<> invalidate(std::string key, std::vector<Purge> purges) = 0;
};

}  // namespace larder::cache
