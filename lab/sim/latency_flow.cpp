#include "lab/sim/latency_flow.hpp"

#include <coin/Clp_C_Interface.h>

#include <algorithm>
#include <memory>
#include <mutex>

#include "base/error.hpp"
#include "base/shared_library.hpp"

namespace larder::sim {
namespace {

struct Clp {
  SharedLibrary library{"libClp.so.1", "belatedly needs COIN-OR Clp: install coinor-libclp1"};
  LARDER_IMPORT(library, Clp_newModel);
  LARDER_IMPORT(library, Clp_deleteModel);
  LARDER_IMPORT(library, Clp_setLogLevel);
  LARDER_IMPORT(library, Clp_loadProblem);
  LARDER_IMPORT(library, Clp_initialSolveWithOptions);
  LARDER_IMPORT(library, Clp_status);
  LARDER_IMPORT(library, Clp_getColSolution);
  LARDER_IMPORT(library, ClpSolve_new);
  LARDER_IMPORT(library, ClpSolve_delete);
  LARDER_IMPORT(library, ClpSolve_setSolveType);
  LARDER_IMPORT(library, ClpSolve_setSpecialOption);
};

const Clp& clp() {
  static const Clp functions;
  return functions;
}

// Minimises a cost over variables from zero to a bound each, under equations.
class LinearProgram {
 public:
  int add_equation(double sum) {
    sums_.push_back(sum);
    return static_cast<int>(sums_.size() - 1);
  }

  std::size_t add_variable(double cost, double most) {
    starts_.push_back(starts_.back());
    costs_.push_back(cost);
    bounds_.push_back(most);
    return costs_.size() - 1;
  }

  // Of the newest variable.
  void add_term(int equation, double factor) {
    equations_.push_back(equation);
    factors_.push_back(factor);
    ++starts_.back();
  }

  std::vector<double> solve() const {
    constexpr int kDualSimplex = 0;
    constexpr int kInterruptOption = 2;
    constexpr int kLeaveSignalsAlone = 1;
    // Clp keeps some state in globals.
    static std::mutex mutex;
    const std::lock_guard lock(mutex);

    const std::unique_ptr<void, void (*)(void*)> model(clp().Clp_newModel(), clp().Clp_deleteModel);
    const std::unique_ptr<void, void (*)(void*)> how(clp().ClpSolve_new(), clp().ClpSolve_delete);
    clp().Clp_setLogLevel(model.get(), 0);
    clp().Clp_loadProblem(model.get(), static_cast<int>(costs_.size()),
                          static_cast<int>(sums_.size()), starts_.data(), equations_.data(),
                          factors_.data(), nullptr, bounds_.data(), costs_.data(), sums_.data(),
                          sums_.data());
    clp().ClpSolve_setSolveType(how.get(), kDualSimplex, -1);
    clp().ClpSolve_setSpecialOption(how.get(), kInterruptOption, kLeaveSignalsAlone, -1);
    clp().Clp_initialSolveWithOptions(model.get(), how.get());
    if (const int status = clp().Clp_status(model.get()); status != 0) {
      throw UserError("belatedly: Clp found no optimum (status {}); try a shorter trace", status);
    }
    const double* values = clp().Clp_getColSolution(model.get());
    return {values, values + costs_.size()};
  }

 private:
  std::vector<double> sums_;
  std::vector<double> costs_;
  std::vector<double> bounds_;
  std::vector<CoinBigIndex> starts_{0};
  std::vector<int> equations_;
  std::vector<double> factors_;
};

class FlowProblem {
 public:
  explicit FlowProblem(const Foresight& trace) : trace_(trace), nodes_(trace.requests().size()) {
    add_nodes();
    add_room();
    for (std::uint32_t i = 0; i < nodes_.size(); ++i) {
      const Foresight::Request& request = trace.requests()[i];
      const double delay = to_seconds(request.delay) / to_seconds(trace.fetch_time());
      add_arcs({.from = i, .hit = false}, delay, request.arrival, request.after);
      if (nodes_[i].hit != kNoRow) add_arcs({.from = i, .hit = true}, 0, i + 1, request.next);
    }
  }

  LatencyFlow solve() const {
    const std::vector<double> values = program_.solve();
    LatencyFlow flow{std::vector<double>(nodes_.size()), std::vector<double>(nodes_.size())};
    for (const Arc& arc : arcs_)
      (arc.hit ? flow.hits : flow.misses)[arc.from] += values[arc.variable];
    return flow;
  }

 private:
  static constexpr int kNoRow = -1;

  // A request's equations, which say that what flows in flows out.
  struct Node {
    int miss = kNoRow;
    int hit = kNoRow;  // Only for a request that can hit.
    // The room needs checking only just before such requests. This counts the earlier ones.
    std::size_t check = 0;
  };

  struct Arc {
    std::uint32_t from;
    bool hit;
    std::size_t variable = 0;
  };

  void add_nodes() {
    std::vector<bool> is_repeat(nodes_.size());
    double room = 0;
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      const Foresight::Request& request = trace_.requests()[i];
      if (request.next != Foresight::kNone) is_repeat[request.next] = true;
      nodes_[i] = {.miss = program_.add_equation(is_repeat[i] ? 0 : 1), .check = checks_.size()};
      if (!is_repeat[i] || request.cost > trace_.capacity()) continue;
      nodes_[i].hit = program_.add_equation(0);
      checks_.push_back(program_.add_equation(0));
      room += static_cast<double>(request.cost);
    }
    if (!checks_.empty()) unit_ = room / static_cast<double>(checks_.size());
  }

  // The room in use at a check is that at the last, plus what came and less what went. So an arc
  // has two terms for its room however long it is.
  void add_room() {
    for (std::size_t i = 0; i < checks_.size(); ++i) {
      program_.add_variable(0, static_cast<double>(trace_.capacity()) / unit_);
      program_.add_term(checks_[i], -1);
      if (i + 1 < checks_.size()) program_.add_term(checks_[i + 1], 1);
    }
  }

  // To let the object go, and to keep it from just before request `since` until request `to`.
  void add_arcs(const Arc& arc, double cost, std::uint32_t since, std::uint32_t to) {
    start_arc(arc, cost);
    if (to == Foresight::kNone) return;
    program_.add_term(nodes_[to].miss, -1);
    if (nodes_[to].hit == kNoRow) return;

    start_arc(arc, cost);
    program_.add_term(nodes_[to].hit, -1);
    const double room = static_cast<double>(trace_.requests()[to].cost) / unit_;
    program_.add_term(checks_[nodes_[since].check], room);
    const std::size_t end = nodes_[to].check + 1;
    if (end < checks_.size()) program_.add_term(checks_[end], -room);
  }

  void start_arc(const Arc& arc, double cost) {
    arcs_.push_back({arc.from, arc.hit, program_.add_variable(cost, 1)});
    program_.add_term(arc.hit ? nodes_[arc.from].hit : nodes_[arc.from].miss, 1);
  }

  const Foresight& trace_;
  LinearProgram program_;
  std::vector<Node> nodes_;
  std::vector<int> checks_;
  std::vector<Arc> arcs_;
  double unit_ = 1;  // Of room: the mean size, which keeps the solver's numbers near one.
};

}  // namespace

void load_clp() {
  clp();
}

LatencyFlow solve_latency_flow(const Foresight& trace) {
  return FlowProblem(trace).solve();
}

}  // namespace larder::sim
