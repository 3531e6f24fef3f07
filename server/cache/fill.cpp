#include "server/cache/fill.hpp"

#include "server/cache/trip.hpp"
#include "server/http/conditional.hpp"
#include "server/http/credentials.hpp"

namespace larder::cache {

Fill::Fill(Order order, net::Loop& loop, store::Store& store)
    : order_(std::move(order)), spool_(std::make_shared<Spool>(loop, store)) {}

Fill::~Fill() = default;

std::shared_ptr<const Answer> Fill::answer() {
  const std::lock_guard lock(mutex_);
  return answer_;
}

bool Fill::suits(const Order& wanted) {
  if (wanted.whole) return true;
  if (wanted.route->rules_id != order_.route->rules_id) return false;
  const auto known = answer();
  if (!known) {
    if (wanted.varies_by_encoding && wanted.codings != order_.codings) return false;
    return selecting_text(wanted.vary_names, wanted.request.fields) ==
           selecting_text(wanted.vary_names, order_.request.fields);
  }
  if (!wanted.route->ignores_cookies && http::has_cookies(wanted.request.fields) &&
      http::may_depend_on_cookie(known->fields, known->meta.freshness.response_time)) {
    return false;
  }
  return answer_suits(*known, wanted.request.fields, wanted.codings, wanted.slice);
}

bool Fill::answer_suits(const Answer& known, http::FieldsView request, http::CodingSet codings,
                        std::optional<std::uint64_t> slice) {
  if (known.kind != Answer::Kind::shared || !known.meta.serves(request, codings)) return false;

  // A range far ahead of a whole body comes sooner in slices.
  const std::uint64_t slice_size = order_.route->slice_size;
  const bool could_slice = slice && slice_size != 0 && !order_.slice && !known.revalidated &&
                           known.fields.view().has_token("Accept-Ranges", "bytes") &&
                           http::strong_validator(known.fields);
  return !could_slice || *slice <= spool_->size() / slice_size + 4;
}

net::Task<std::shared_ptr<const Answer>> Fill::await_answer(net::Loop& loop,
                                                            net::Exchange* first_client) {
  const auto news = net::Signal::make(loop);
  for (bool running = true; running;) {
    std::vector<http::Response> interims;
    {
      const std::lock_guard lock(mutex_);
      if (first_client != nullptr) interims.swap(interims_);
      if (interims.empty() && answer_) co_return answer_;
      if (interims.empty()) waiters_.push_back(news);
    }
    for (const http::Response& interim : interims) {
      const net::ResponseHead head{interim.status, interim.reason, interim.fields};
      co_await first_client->send_interim(head);
    }
    if (interims.empty()) running = co_await news->wait();
  }
  co_return nullptr;
}

void Fill::publish(http::Response interim) {
  const std::lock_guard lock(mutex_);
  interims_.push_back(std::move(interim));
  wake_waiters();
}

void Fill::publish(std::shared_ptr<const Answer> answer) {
  const std::lock_guard lock(mutex_);
  answer_ = std::move(answer);
  wake_waiters();
}

void Fill::wake_waiters() {
  for (const auto& waiter : std::exchange(waiters_, {})) waiter->notify();
}

}  // namespace larder::cache
