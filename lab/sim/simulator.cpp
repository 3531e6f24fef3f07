#include "lab/sim/simulator.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "base/error.hpp"
#include "lab/sim/cluster_run.hpp"
#include "lab/sim/feed.hpp"
#include "lab/sim/lru_curve.hpp"
#include "lab/sim/survey.hpp"
#include "lab/sim/workers.hpp"

namespace larder::sim {
namespace {

using policies::Objective;

constexpr std::array kDefaultPercents{1.0, 3.0, 10.0, 30.0};
constexpr Span kDefaultWindow{.percent = 1};

// Those that are quick to simulate, and each the best somewhere.
std::vector<std::string> default_policies(Objective objective) {
  std::vector<std::string> names{"lru", "scip",      "s3fifo", "sieve",
                                 "arc", "w-tinylfu", "gdsf",   "forecast"};
  if (objective == Objective::latency) names.insert(names.end(), {"lru-mad", "arc-mad"});
  return names;
}

bool only_curve(const Options& options) {
  return options.lru_curve && options.policies.empty() && options.sizes.empty() &&
         !options.references && options.nodes.empty();
}

bool adds_bounds(const Options& options) {
  return options.references ||
         (options.policies.empty() && options.nodes.empty() && !only_curve(options));
}

bool requires_future(const Options& options) {
  return std::ranges::any_of(options.policies, needs_future);
}

void check_clusters(const Options& options) {
  if (options.nodes.empty()) {
    if (options.dispatches.empty() && !options.window) return;
    throw UserError("--dispatch and --window are for a cluster: add --nodes, such as --nodes 4");
  }
  for (const std::string& spec : options.policies) {
    if (policies::find_policy(spec).simulator_only()) {
      throw UserError("{} is a bound, which no node can run: drop it, or --nodes", spec);
    }
  }
  const auto& latency = options.fetch_latency;
  if (latency && latency->in_requests && options.window && options.window->duration.count() > 0) {
    throw UserError("with --fetch-latency in requests, give --window in requests or as a share");
  }
}

void check(const Options& options) {
  LARDER_INVARIANT(options.block_size > 0 && options.sample > 0 && options.sample <= 1);
  if (options.objective == Objective::latency && !options.fetch_latency) {
    throw UserError("the latency objective needs --fetch-latency, such as 100ms or 500req");
  }
  if (options.lru_curve && options.fetch_latency) {
    throw UserError("--curve knows nothing of delayed hits: drop it, or --fetch-latency");
  }
  for (const std::string& spec : options.policies) check_spec(spec, options);
  check_clusters(options);
}

// `value` times `numerator` over `denominator`, rounded down. The nudge undoes binary rounding, so
// that 0.7% of 1,000 is 7.
std::uint64_t scaled(std::uint64_t value, double numerator, double denominator) {
  if (numerator == denominator) return value;
  const long double exact = static_cast<long double>(value) * numerator / denominator;
  return static_cast<std::uint64_t>(std::min(exact * (1 + 1e-15L), 0x1p62L));
}

template <typename Value>
void add_once(std::vector<Value>& values, const Value& value) {
  if (std::ranges::count(values, value) == 0) values.push_back(value);
}

class Simulation {
 public:
  Simulation(const trace::Source& source, const Options& options)
      : source_(source),
        options_(options),
        warmup_{.requests = scaled(options.warmup.requests, options.sample, 1),
                .duration = options.warmup.duration},
        results_{.options = options} {}

  Results run() {
    if (reads_twice(options_)) {
      look_ahead();
    } else {
      survey_.emplace();
    }
    choose_sizes();
    make_jobs();
    make_clusters();
    replay();
    return std::move(results_);
  }

 private:
  void look_ahead() {
    survey_.emplace();
    std::vector<Consumer*> consumers{&*survey_};
    if (requires_future(options_) || adds_bounds(options_)) {
      consumers.push_back(&future_.emplace(requires_future(options_)));
    }
    Feed feed(source_, options_, warmup_, nullptr);
    Workers workers(threads_for(consumers));
    pass("Reading", feed, consumers, workers);
    if (future_ && !future_->complete()) future_.reset();
    warmup_ = {.requests = std::max(feed.warmup_requests(),
                                    scaled(results_.trace.requests, options_.warmup.percent, 100))};
  }

  void choose_sizes() {
    std::vector<CacheSize> sizes = options_.sizes;
    if (sizes.empty() && !only_curve(options_)) {
      for (const double percent : kDefaultPercents) sizes.push_back({.percent = percent});
    }
    for (const auto& [bytes, percent] : sizes) {
      const std::uint64_t size =
          percent == 0 ? bytes
                       : scaled(results_.trace.distinct_bytes, percent, 100 * options_.sample);
      add_once(results_.sizes, std::max<std::uint64_t>(size, 1));
    }
  }

  Task task_for(const std::string& spec, std::uint64_t size) const {
    const std::uint64_t capacity = std::max<std::uint64_t>(scaled(size, options_.sample, 1), 1);
    return {options_, spec, capacity, warmup_.requests};
  }

  void make_jobs() {
    std::vector<std::string> specs;
    for (const std::string& spec : options_.policies) add_once(specs, spec);
    if (specs.empty() && !options_.nodes.empty()) specs = {"lru"};
    if (specs.empty()) specs = default_policies(options_.objective);
    if (options_.references) add_once<std::string>(specs, "lru");
    if (adds_bounds(options_) && future_) {
      add_once<std::string>(specs,
                            options_.objective == Objective::bytes ? "belady" : "belady-size");
      add_once<std::string>(specs, "pfoo-l");
    }
    for (const std::string& spec : specs) {
      for (const std::uint64_t size : results_.sizes) {
        jobs_.push_back(make_job(task_for(spec, size)));
        results_.runs.push_back({.policy = spec,
                                 .kind = policies::find_policy(spec).kind,
                                 .cache_bytes = size,
                                 .asked = options_.policies.empty() ||
                                          std::ranges::count(options_.policies, spec) > 0});
      }
    }
  }

  // In simulated requests, or in time.
  Span window() const {
    const Span window = options_.window.value_or(kDefaultWindow);
    if (window.duration.count() > 0) return window;
    return {.requests =
                std::max({scaled(window.requests, options_.sample, 1),
                          scaled(results_.trace.requests, window.percent, 100), std::uint64_t{1}})};
  }

  void make_clusters() {
    std::vector<std::pair<std::size_t, Dispatch>> shapes;
    const std::vector both{Dispatch::fixed, Dispatch::adaptive};
    for (const std::size_t nodes : options_.nodes) {
      for (const Dispatch dispatch : options_.dispatches.empty() ? both : options_.dispatches) {
        add_once(shapes, {nodes, dispatch});
      }
    }
    for (const Run& single : results_.runs) {
      if (!single.asked || single.kind != policies::Kind::online) continue;
      for (const auto& [nodes, dispatch] : shapes) {
        jobs_.push_back(std::make_unique<ClusterRun>(task_for(single.policy, single.cache_bytes),
                                                     nodes, dispatch, window()));
        results_.clusters.push_back(single);
      }
    }
  }

  void replay() {
    std::vector<Consumer*> consumers;
    consumers.reserve(jobs_.size() + 2);
    for (const auto& job : jobs_) consumers.push_back(job.get());
    if (survey_) consumers.push_back(&*survey_);
    LruCurve curve;
    // A trace too large for the bounds is too large for the curve.
    if (options_.lru_curve || (options_.references && future_ && !options_.fetch_latency)) {
      consumers.push_back(&curve);
    }

    Feed feed(source_, options_, warmup_, future_ ? &*future_ : nullptr);
    Workers workers(threads_for(consumers));
    const std::vector<double> cpu_seconds = pass("Simulating", feed, consumers, workers);
    workers.for_each(jobs_.size(), [&](std::size_t index) {
      const std::size_t singles = results_.runs.size();
      Run& run = index < singles ? results_.runs[index] : results_.clusters[index - singles];
      run.cpu_seconds = cpu_seconds[index];
      finish(*jobs_[index], feed, run);
    });
    results_.warmup_requests = feed.warmup_requests();
    results_.periods = feed.periods();
    results_.lru_curve = curve.points(options_.sample);
  }

  static void finish(Job& job, const Feed& feed, Run& run) {
    const double start = to_seconds(thread_cpu_time());
    Outcome outcome = job.finish();
    run.cpu_seconds += to_seconds(thread_cpu_time()) - start;
    feed.tally(outcome, run);
    run.evictions = outcome.evictions;
    run.bytes_written = outcome.bytes_written;
    run.objects = outcome.objects;
    run.policy_memory = outcome.policy_memory;
    run.gauges = std::move(outcome.gauges);
    run.cluster = outcome.cluster;
  }

  // Gives each block to every consumer while the next is read. Returns their processor times.
  std::vector<double> pass(std::string_view stage, Feed& feed,
                           const std::vector<Consumer*>& consumers, Workers& workers) {
    std::vector<double> cpu_seconds(consumers.size());
    std::vector<std::size_t> order(consumers.size());
    std::iota(order.begin(), order.end(), 0);
    std::vector<Event> block;
    std::vector<Event> next_block;
    for (feed.next(block); !block.empty(); block.swap(next_block)) {
      Progress progress = feed.progress();
      progress.stage = stage;
      workers.for_each(order.size() + 1, [&](std::size_t turn) {
        if (turn == 0) return feed.next(next_block);
        const std::size_t index = order[turn - 1];
        const double start = to_seconds(thread_cpu_time());
        consumers[index]->consume(block);
        cpu_seconds[index] += to_seconds(thread_cpu_time()) - start;
      });
      // The slowest start first, so that all end at about the same time.
      std::sort(order.begin(), order.end(),
                [&](std::size_t a, std::size_t b) { return cpu_seconds[a] > cpu_seconds[b]; });
      if (options_.on_progress) options_.on_progress(progress);
    }
    end_pass(feed);
    return cpu_seconds;
  }

  void end_pass(const Feed& feed) {
    if (survey_) {
      feed.describe(results_.trace);
      survey_->describe(results_.trace);
      survey_.reset();
    }
    if (feed.warmup_requests() == results_.trace.requests) {
      throw UserError("the warm-up takes all {} requests of {}: give a shorter one",
                      results_.trace.requests, results_.trace.name);
    }
  }

  std::size_t threads_for(const std::vector<Consumer*>& consumers) const {
    const unsigned threads =
        options_.threads > 0 ? options_.threads : std::thread::hardware_concurrency();
    return std::min<std::size_t>(threads, consumers.size() + 1);
  }

  const trace::Source& source_;
  const Options& options_;
  Warmup warmup_;
  // Joins the first pass, whichever that is.
  std::optional<Survey> survey_;
  std::optional<Future> future_;
  std::vector<std::unique_ptr<Job>> jobs_;  // For the runs, and then the clusters.
  Results results_;
};

}  // namespace

Results simulate(const trace::Source& source, const Options& options) {
  return Simulation(source, options).run();
}

bool reads_twice(const Options& options) {
  check(options);
  const auto is_share = [](const CacheSize& size) { return size.percent > 0; };
  return requires_future(options) || adds_bounds(options) || options.warmup.percent > 0 ||
         std::ranges::any_of(options.sizes, is_share) ||
         (!options.nodes.empty() && options.window.value_or(kDefaultWindow).percent > 0) ||
         (options.sizes.empty() && !only_curve(options));
}

}  // namespace larder::sim
