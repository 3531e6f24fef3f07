#pragma once

#include "ml/trainer.hpp"
#include "policies/forecast/fit.hpp"

namespace larder::policies::forecast {

// What the policy tells its learner about the spell that began at request `start`.
struct Report {
  enum class Kind : std::uint8_t { began, revised, requested, lost };

  Features features{};  // For the first two kinds.
  std::uint64_t start = 0;
  std::uint64_t now = 0;
  std::uint32_t residents = 0;
  std::uint32_t number = 0;  // Reports are numbered from 1, so that a dropped one is noticed.
  Watch watch = 0;           // The spell's place. New spells take the places in turn.
  Kind kind = Kind::began;
};

// Keeps the newest spells, and decides when to fit a model to them.
class Learner final : public ml::Learner<Report, Model> {
 public:
  explicit Learner(std::uint64_t seed);

  void absorb(const Report& report) override;
  // It is due at once, to load XGBoost where that holds up neither a start nor a request.
  bool due() const override { return !has_trees_.has_value() || begun_ >= next_look_; }
  std::optional<Model> train(ml::Pacer& pacer) override;
  void resume(const Model& model) override;
  std::uint64_t memory_bytes() const override {
    return spells_.capacity() * sizeof(Spell) + (model_ ? model_->memory_bytes() : 0);
  }

 private:
  void begin(const Report& report);
  void lose_open_spells();
  bool model_will_do() const;

  std::uint64_t seed_;
  std::vector<Spell> spells_;
  std::size_t newest_ = 0;
  Report latest_;
  std::optional<Model> model_;
  std::optional<bool> has_trees_;  // Whether XGBoost could be loaded.
  // Counted in spells begun.
  std::uint64_t begun_ = 0;
  std::uint64_t next_look_;
  std::uint64_t fitted_at_ = 0;
  std::uint64_t grown_at_ = 0;
  std::uint64_t fits_since_growth_ = 0;
};

}  // namespace larder::policies::forecast
