#include "server/cluster/etcd/progress.hpp"

#include "base/error.hpp"
#include "base/log.hpp"

namespace larder::cluster::etcd {

Progress::Progress(Host& host, const PurgeRecord& saved)
    : host_(host),
      mark_(saved.mark),
      position_(saved.mark.value_or(Mark()).position),
      reached_(position_.load()),
      expired_at_(saved.expired_at),
      durable_(saved.mark) {
  host_.forbid_stale_before(expired_at_);
}

Host::OnDurable Progress::track_write() {
  ++later_->pending;
  return [writes = later_](bool durable) {
    if (!durable) writes->failed = true;
    --writes->pending;
  };
}

void Progress::hear_of(Position position) {
  if (position <= Mark::kLast) position_ = std::max(position_.load(), position);
}

// The position rises first, so that a later request makes its peer apply this purge too.
void Progress::apply(const cache::Purge& purge, const Mark& mark) {
  hear_of(mark.position);
  const Host::OnDurable done = track_write();
  try {
    host_.apply_purge(purge, done);
  } catch (const UserError& error) {
    log::warning("skipping purge {} of the log: {}", mark.position, error.what());
    done(true);
  } catch (...) {
    done(true);  // No write is pending. The mark stays, so the purge is read again.
    throw;
  }
  mark_ = mark;
  reached_ = std::max(reached_.load(), mark.position);
}

void Progress::expire() {
  expired_at_ = std::max(expired_at_, system_clock().now());
  host_.forbid_stale_before(expired_at_);
  const Host::OnDurable done = track_write();
  try {
    host_.expire_all(done);
  } catch (...) {
    done(true);
    throw;
  }
}

void Progress::cover(Position position, std::string_view reason) {
  hear_of(position);
  expire();
  reached_ = std::max(reached_.load(), std::min(position, position_.load()));
  if (!mark_) return;  // Most likely a new store.
  ++expiries_;
  log::warning("treating all that is stored as stale, since {}", reason);
}

void Progress::skip_to(const Mark& mark, std::string_view reason) {
  cover(mark.position, reason);
  mark_ = mark;
}

// After a failed write the mark stays for good, so that the next start applies the purge again.
const std::optional<Mark>& Progress::durable_mark() {
  while (durable_ != mark_) {
    if (!saving_) {
      saving_ = std::exchange(later_, std::make_shared<Writes>());
      saving_mark_ = mark_;
    }
    if (saving_->pending > 0 || saving_->failed) break;
    durable_ = saving_mark_;
    saving_.reset();
  }
  return durable_;
}

}  // namespace larder::cluster::etcd
