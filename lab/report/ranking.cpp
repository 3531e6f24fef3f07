#include <algorithm>

#include "base/units.hpp"
#include "lab/report/view.hpp"
#include "lab/trace/text.hpp"

namespace larder::report {
namespace {

using policies::Objective;

constexpr std::string_view kNoFigure = "–";

std::string signed_percent(double share) {
  const std::string digits = trace::percent(std::abs(share));
  return digits == "0.0%" ? digits : (share < 0 ? "−" : "+") + digits;
}

// The runs at one size, as a table with a bar for each.
class Ranking {
 public:
  Ranking(const View& view, std::uint64_t cache_bytes)
      : view_(view), runs_(view.ranking(cache_bytes)), bound_(view.bound(cache_bytes)) {}

  Html table() const {
    Html head = html(R"(<th scope="col">Policy<th scope="col" colspan="2">{})",
                     view_.title(view_.objective()));
    const auto column = [&head](std::string_view name) {
      head += html(R"(<th scope="col">{})", name);
    };
    column("Against LRU");
    if (bound_ != nullptr) column("Above " + bound_->policy);
    for (const Objective measure : other_measures()) column(view_.title(measure));
    if (view_.results().options.fetch_latency) column("Delayed hits");
    column("Origin traffic");
    Html rows;
    for (const sim::Run* run : runs_) rows += row(*run);
    return html(
        "<div class=\"wide\"><table><thead><tr>{}</thead>\n<tbody>\n{}</tbody></table></div>\n",
        head, rows);
  }

 private:
  std::span<const Objective> other_measures() const {
    return std::span(view_.measures()).subspan(1);
  }
  double cost(const sim::Run& run) const { return run.total.cost(view_.objective()); }

  // The part that the bound pays too is pale, so the strong part is the distance to it.
  Html bar(const sim::Run& run) const {
    const double scale = cost(*runs_.back()) > 0 ? 100 / cost(*runs_.back()) : 0;
    const double floor = bound_ == nullptr ? 0 : std::min(cost(*bound_), cost(run));
    return html(
        R"(<td class="bar {}"><div><i style="width:{:.1f}%"></i><b style="width:{:.1f}%"></b></div>)",
        view_.style(run), floor * scale, (cost(run) - floor) * scale);
  }

  Html row(const sim::Run& run) const {
    const bool is_online = run.kind == policies::Kind::online;
    const bool is_best = &run == view_.results().best(run.cache_bytes);
    Html cells = html(R"(<tr class="{}"><th scope="row">{}{}{})", is_best ? "best" : "", run.policy,
                      is_online ? Html() : html(" <small>bound</small>"), bar(run));
    const auto cell = [&cells](std::string_view text) { cells += html("<td>{}", text); };
    cell(view_.text(view_.objective(), run.total));
    const auto saving = view_.results().saving(run);
    cell(saving && run.policy != "lru" ? signed_percent(-*saving) : kNoFigure);
    if (bound_ != nullptr) {
      const bool compares = &run != bound_ && cost(*bound_) > 0;
      cell(compares ? signed_percent(cost(run) / cost(*bound_) - 1) : kNoFigure);
    }
    for (const Objective measure : other_measures()) cell(view_.text(measure, run.total));
    if (view_.results().options.fetch_latency) {
      cell(trace::percent(trace::ratio(run.total.delayed_hits, run.total.requests)));
    }
    cell(format_size(view_.unsampled(run.total.miss_bytes)));
    return html("{}\n", cells);
  }

  const View& view_;
  std::vector<const sim::Run*> runs_;
  const sim::Run* bound_;
};

}  // namespace

Html size_tabs(const View& view) {
  if (view.policies().empty()) return {};
  const std::uint64_t shown = view.policies().front()->cache_bytes;
  Html tabs;
  Html panels;
  std::size_t index = 0;
  for (const std::uint64_t size : view.ascending_sizes()) {
    tabs +=
        html(R"(<input type="radio" name="size" id="size{0}"{1}><label for="size{0}">{2}</label>)",
             index, size == shown ? " checked" : "", format_size(size));
    panels +=
        html("<div class=\"panel\" id=\"panel{}\">\n<h3>With a cache of {}</h3>\n{}{}</div>\n",
             index++, format_size(size), Ranking(view, size).table(), over_time(view, size));
  }
  const char* explanation =
      view.bound(shown) != nullptr
          ? "The pale part of a bar is what even the lowest bound misses. The strong part is the "
            "most that a better policy could still save."
          : "The trace is too long for the bounds to be computed unasked: name them in --policy, "
            "or take a --sample.";
  return html(
      "<section id=\"sizes\">\n<h2>Distance to the bounds</h2>\n<p>{}</p>\n{}\n{}</section>\n",
      explanation, tabs, panels);
}

}  // namespace larder::report
