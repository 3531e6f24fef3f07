#include "lab/live/outcome.hpp"

#include "lab/trace/text.hpp"

namespace larder::live {
namespace {

// Quoted strings may hold commas, semicolons and the words that we look for.
std::string without_strings(std::string_view field) {
  std::string kept;
  bool quoted = false;
  for (std::size_t i = 0; i < field.size(); ++i) {
    if (field[i] == '"') {
      quoted = !quoted;
    } else if (!quoted) {
      kept += field[i];
    } else if (field[i] == '\\') {
      ++i;
    }
  }
  return kept;
}

Outcome from_cache_status(std::string_view member) {
  take_until(member, ';');  // The cache's name.
  Outcome outcome = Outcome::unlabelled;
  while (!member.empty()) {
    std::string_view value = trim(take_until(member, ';'));
    const std::string_view name = take_until(value, '=');
    Outcome said = Outcome::unlabelled;
    if (name == "hit" && value != "?0") said = Outcome::hit;
    if (name == "collapsed" && value != "?0") said = Outcome::collapsed;
    if (name == "fwd") said = Outcome::miss;
    // A stale object that stands in for a failed fetch.
    if (name == "fwd-status" && value.starts_with('5')) said = Outcome::hit;
    if (name == "fwd-status" && value == "304") said = Outcome::revalidated;
    outcome = std::min(outcome, said);
  }
  return outcome;
}

Outcome from_label(std::string_view member) {
  const std::string label = trace::lower_case(take_word(member));
  if (label.empty()) return Outcome::unlabelled;
  const bool refreshed = contains(label, "refresh") && contains(label, "hit");
  if (refreshed || label == "revalidated") return Outcome::revalidated;
  if (contains(label, "hit") || label == "stale" || label == "updating") return Outcome::hit;
  return Outcome::miss;
}

// The enumerators run from the cheapest for the origin to the dearest.
Outcome cheapest(std::string_view list, Outcome (*judge)(std::string_view)) {
  Outcome outcome = Outcome::unlabelled;
  while (!list.empty()) outcome = std::min(outcome, judge(take_until(list, ',')));
  return outcome;
}

// This request's number, followed on a hit by that of the request that filled the object.
Outcome from_varnish_ids(std::string_view member) {
  return contains(trim(member), " ") ? Outcome::hit : Outcome::miss;
}

}  // namespace

Outcome outcome_of(const Head& response) {
  Outcome outcome = cheapest(without_strings(response.field("cache-status")), from_cache_status);
  for (const auto& [name, judge] : {std::pair{"x-cache-status", &from_label},
                                    {"x-cache", from_label},
                                    {"x-varnish", from_varnish_ids}}) {
    if (outcome == Outcome::unlabelled) outcome = cheapest(response.field(name), judge);
  }
  return outcome;
}

}  // namespace larder::live
