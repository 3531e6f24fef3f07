#include "server/store/purges.hpp"

#include <algorithm>

namespace larder::store {
namespace {

// A text may have a hard and a soft mark.
std::uint64_t stored_size(std::string_view text) {
  return 2 * (text.size() + 16);
}

}  // namespace

Purged Marks::Numbers::above(std::uint64_t stamp) const {
  if (hard > stamp) return Purged::hard;
  return soft > stamp ? Purged::soft : Purged::no;
}

void Marks::skip_to(std::uint64_t number) {
  if (number > latest_) latest_ = number;
}

void Marks::add(const Mark& mark) {
  const std::lock_guard lock(mutex_);
  Numbers* numbers = &everything_;
  if (mark.kind == PurgeKind::tag || !mark.text.empty()) {
    const auto [at, is_new] =
        (mark.kind == PurgeKind::tag ? tags_ : prefixes_).try_emplace(mark.text);
    numbers = &at->second;
    if (is_new) bytes_ += stored_size(mark.text);
    if (is_new && mark.kind == PurgeKind::prefix) ++prefixes_by_length_[mark.text.size()];
  }
  std::uint64_t& number = mark.soft ? numbers->soft : numbers->hard;
  number = std::max(number, mark.number);
  skip_to(mark.number);
}

void Marks::retire(std::uint64_t number) {
  const std::lock_guard lock(mutex_);
  retire_from(prefixes_, number);
  retire_from(tags_, number);
  skip_to(number);
}

void Marks::retire_from(Table& table, std::uint64_t number) {
  for (auto at = table.begin(); at != table.end();) {
    auto& [text, numbers] = *at;
    if (numbers.hard <= number) numbers.hard = 0;
    if (numbers.soft <= number) numbers.soft = 0;
    if (numbers.above(0) != Purged::no) {
      ++at;
      continue;
    }
    bytes_ -= stored_size(text);
    if (&table == &prefixes_ && --prefixes_by_length_[text.size()] == 0) {
      prefixes_by_length_.erase(text.size());
    }
    table.erase(at++);
  }
}

Purged Marks::check(std::string_view key, std::span<const std::string> tags,
                    std::uint64_t stamp) const {
  if (stamp >= latest()) return Purged::no;
  const std::shared_lock lock(mutex_);
  Purged strongest = everything_.above(stamp);
  const auto consult = [&](const Table& table, std::string_view text) {
    const auto found = table.find(text);
    if (found != table.end()) strongest = std::max(strongest, found->second.above(stamp));
  };
  for (const auto& [length, count] : prefixes_by_length_) {
    if (length > key.size()) break;
    consult(prefixes_, key.substr(0, length));
  }
  for (const std::string& tag : tags) consult(tags_, tag);
  return strongest;
}

bool Marks::condemns_all(std::uint64_t stamp) const {
  const std::shared_lock lock(mutex_);
  return everything_.hard > stamp;
}

std::uint64_t Marks::count() const {
  const std::shared_lock lock(mutex_);
  return prefixes_.size() + tags_.size() + (everything_.above(swept_) != Purged::no ? 1 : 0);
}

std::uint64_t Marks::bytes() const {
  const std::shared_lock lock(mutex_);
  return bytes_;
}

std::vector<Mark> Marks::list() const {
  std::vector<Mark> marks;
  const auto add = [&](PurgeKind kind, const std::string& text, const Numbers& numbers) {
    if (numbers.hard > 0) marks.push_back({numbers.hard, kind, false, text});
    if (numbers.soft > 0) marks.push_back({numbers.soft, kind, true, text});
  };
  const std::shared_lock lock(mutex_);
  add(PurgeKind::prefix, "", everything_);
  for (const auto& [text, numbers] : prefixes_) add(PurgeKind::prefix, text, numbers);
  for (const auto& [text, numbers] : tags_) add(PurgeKind::tag, text, numbers);
  std::ranges::sort(marks, {}, &Mark::number);
  return marks;
}

Ticket Tickets::take(std::string_view key, const Digest& digest) {
  std::list<TicketState> fresh(1);
  const auto state = fresh.begin();
  state->key = key;
  state->digest = digest;

  std::unique_lock lock(mutex_);
  state->stamp = marks_.latest();
  by_age_.splice(by_age_.end(), fresh);
  const auto place = by_digest_.emplace(digest, &*state);
  lock.unlock();
  return {&*state, [this, state, place](const TicketState*) {
            const std::lock_guard release_lock(mutex_);
            by_digest_.erase(place);
            by_age_.erase(state);
          }};
}

void Tickets::purge_url(const Digest& digest, Purged strength) {
  const std::lock_guard lock(mutex_);
  for (auto [at, end] = by_digest_.equal_range(digest); at != end; ++at) {
    at->second->by_url = std::max(at->second->by_url.load(), strength);
  }
}

Purged Tickets::purged(const TicketState& ticket, std::span<const std::string> tags) const {
  return std::max(ticket.by_url.load(), marks_.check(ticket.key, tags, ticket.stamp));
}

std::uint64_t Tickets::oldest_stamp() const {
  const std::lock_guard lock(mutex_);
  return by_age_.empty() ? marks_.latest() : by_age_.front().stamp;
}

}  // namespace larder::store
