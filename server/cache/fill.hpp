#pragma once

#include <mutex>
#include <vector>

#include "server/cache/meta.hpp"
#include "server/cache/site.hpp"
#include "server/cache/spool.hpp"
#include "server/upstream/fetch.hpp"

namespace larder::cache {

class Trip;
struct Worker;

// A sliced response, as its slices need to know it.
struct Whole {
  std::string url;
  Meta meta;
  http::Fields fields;
};

// What a request needs from the origin. It does not refer to the request, which it may outlive.
struct Order {
  std::shared_ptr<const Site> site;
  const Route* route = nullptr;
  std::string key;
  http::Request request;  // The client's, with the key's target and only its end-to-end fields.
  http::CodingSet codings;
  upstream::Request outgoing;
  bool as_sent = false;  // `outgoing` has the client's own query, conditions and codings.

  // What responses for this key are known to vary by.
  std::string vary_names;
  bool varies_by_encoding = false;
  http::CodingSet untried;  // As in Meta.
  std::optional<std::uint64_t> size_hint;

  std::optional<Copy> stale;
  // The slice to ask for. Without `whole` it is the first, from which the whole is learnt.
  std::optional<std::uint64_t> slice;
  std::shared_ptr<const Whole> whole;
  bool in_background = false;
  bool keeps_slice = true;
};

// What became of an order, known once the origin's head has come.
struct Answer {
  enum class Kind {
    failed,    // No response came.
    personal,  // It may go only to the client that asked.
    shared,
    unsliceable,  // The origin's 206 was of no use: ask again, without slices.
  };

  Kind kind = Kind::failed;
  upstream::Failure failure = upstream::Failure::none;
  int origin_status = 0;
  std::string_view not_stored_reason;  // A literal; empty if it is stored.
  http::NotStorable refusal = http::NotStorable::none;
  bool ignored_range = false;  // It is unsliceable, but the object has not changed.

  // The rest is set if it is shared, or revalidated.
  Meta meta;
  http::Fields fields;
  http::Fields personal_fields;  // With what the origin meant for the first client alone.
  std::optional<std::uint64_t> size;
  store::ObjectPtr object;   // What a request that is served from it counts as a hit of.
  bool revalidated = false;  // The body is then that of `object`.
  bool borrowed = false;     // It came from the key's former owner.
};

// One fetch that any number of requests follow. It runs on the loop where it was ordered, and
// belongs to no client: see run_fill().
class Fill {
 public:
  Fill(Order order, net::Loop& loop, store::Store& store);
  ~Fill();

  const Order& order() const { return order_; }
  Spool& spool() { return *spool_; }

  // Any loop may call these.
  std::shared_ptr<const Answer> answer();
  // Whether a request with this order may be served from the fill, as far as is known yet.
  bool suits(const Order& wanted);
  // The same once it has its answer, for a request with these fields that starts in this slice.
  bool answer_suits(const Answer& known, http::FieldsView request, http::CodingSet codings,
                    std::optional<std::uint64_t> slice);
  // Null if the loop is stopping. Interim responses go to `first_client`, if that is given.
  net::Task<std::shared_ptr<const Answer>> await_answer(net::Loop& loop,
                                                        net::Exchange* first_client);

  // These only the fill's own loop.
  void publish(http::Response interim);
  void publish(std::shared_ptr<const Answer> answer);
  // A personal response's body, for the client that asked.
  std::unique_ptr<Trip> handed_over;

 private:
  void wake_waiters();

  const Order order_;
  std::shared_ptr<Spool> spool_;
  std::mutex mutex_;
  std::shared_ptr<const Answer> answer_;
  std::vector<http::Response> interims_;
  std::vector<std::shared_ptr<net::Signal>> waiters_;
};

// Fetches what was ordered, stores it if it may, and takes the fill off the table.
net::Task<> run_fill(Worker& worker, std::shared_ptr<Fill> fill, store::PurgeFence fence);

}  // namespace larder::cache
