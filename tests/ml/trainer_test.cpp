#include "ml/trainer.hpp"

#include <gtest/gtest.h>
#include <sys/resource.h>

#include <functional>
#include <semaphore>

#include "tests/support/temp_dir.hpp"

namespace larder::ml {
namespace {

using namespace std::chrono_literals;

struct Total {
  static constexpr std::uint32_t kLayout = 3;
  void write(ModelWriter& writer) const { writer.put(value); }
  static Total read(ModelReader& reader) { return {reader.get<int>()}; }
  std::uint64_t memory_bytes() const { return sizeof value; }
  int value = 0;
};

// Its model is the sum of all samples, and is due after every second one.
class Adder final : public Learner<int, Total> {
 public:
  explicit Adder(std::function<void(Pacer&)> work) : work_(std::move(work)) {}

  void absorb(const int& sample) override {
    total_.value += sample;
    ++fresh_;
  }
  bool due() const override { return fresh_ >= 2; }
  std::optional<Total> train(Pacer& pacer) override {
    fresh_ = 0;
    if (work_) work_(pacer);
    return total_;
  }
  void resume(const Total& model) override { total_ = model; }
  std::uint64_t memory_bytes() const override { return 100; }

 private:
  std::function<void(Pacer&)> work_;
  Total total_;
  int fresh_ = 0;
};

struct AddingTrainer : Trainer<int, Total> {
  explicit AddingTrainer(TrainerOptions options, std::function<void(Pacer&)> work = {})
      : Trainer(std::make_unique<Adder>(std::move(work)), std::move(options)) {}

  void add_pair(int first, int second) {
    add(first);
    add(second);
  }
  void await_swap() {
    while (!tick()) std::this_thread::sleep_for(1ms);
  }
};

TEST(Trainer, SwapsAfterAFixedDelayWithoutAThread) {
  AddingTrainer trainer({.delay = 3});
  trainer.add_pair(1, 2);
  EXPECT_FALSE(trainer.tick());
  trainer.add_pair(10, 20);  // Waits its turn, as it would behind a busy thread.
  EXPECT_FALSE(trainer.tick());
  EXPECT_EQ(trainer.model(), nullptr);
  EXPECT_FALSE(trainer.stats().model_age);
  EXPECT_TRUE(trainer.tick());
  EXPECT_EQ(trainer.model()->value, 3);
  EXPECT_EQ(trainer.stats().swaps, 1);
  EXPECT_EQ(trainer.memory_bytes(), 104);
}

TEST(Trainer, KeepsItsModelWhenATrainingFails) {
  bool broken = false;
  AddingTrainer trainer({.delay = 0}, [&](Pacer&) {
    if (broken) throw std::runtime_error("out of luck");
  });
  trainer.add_pair(1, 2);
  EXPECT_TRUE(trainer.tick());
  broken = true;
  trainer.add_pair(3, 4);
  EXPECT_FALSE(trainer.tick());
  EXPECT_EQ(trainer.model()->value, 3);
  EXPECT_EQ(trainer.stats().failures, 1);
  broken = false;
  trainer.add_pair(5, 6);
  EXPECT_TRUE(trainer.tick());
  EXPECT_EQ(trainer.model()->value, 21);
}

TEST(Trainer, DropsAndCountsSamplesWhileItsThreadIsBusy) {
  std::counting_semaphore<> started(0);
  std::counting_semaphore<> may_finish(0);
  AddingTrainer trainer({.side_thread = true, .queue_samples = 2}, [&](Pacer&) {
    started.release();
    may_finish.acquire();
  });
  trainer.add_pair(1, 2);
  started.acquire();
  EXPECT_TRUE(trainer.stats().training);
  for (int i = 0; i < 10; ++i) trainer.add(100);
  EXPECT_EQ(trainer.stats().dropped_samples, 8);

  for (const int total : {3, 203}) {
    may_finish.release();
    trainer.await_swap();
    EXPECT_EQ(trainer.model()->value, total);
  }
}

TEST(Trainer, StopsInTheMiddleOfATraining) {
  std::atomic<bool> started = false;
  const test::TempDir directory;
  {
    AddingTrainer trainer({.side_thread = true, .model_file = directory.path() / "total.model"},
                          [&](Pacer& pacer) {
                            for (started = true;;) pacer.rest();
                          });
    trainer.add_pair(1, 2);
    while (!started) std::this_thread::sleep_for(1ms);
  }
  EXPECT_TRUE(is_empty(directory.path()));
}

// Load can only stretch the wall time, so the lower bound always holds.
TEST(Trainer, RunsAtLowPriorityWithinItsShareOfTheCpu) {
  int niceness = 0;
  AddingTrainer trainer({.side_thread = true, .cpu_share = 0.1}, [&](Pacer& pacer) {
    niceness = getpriority(PRIO_PROCESS, 0);
    for (const Duration end = thread_cpu_time() + 20ms; thread_cpu_time() < end;) pacer.rest();
  });
  const Duration start = system_clock().monotonic();
  trainer.add_pair(1, 2);
  trainer.await_swap();
  EXPECT_GE(system_clock().monotonic() - start, 180ms);
  EXPECT_EQ(niceness, std::min(19, getpriority(PRIO_PROCESS, 0) + 10));
}

class SavedModels : public testing::Test {
 protected:
  SavedModels() { AddingTrainer(options_).add_pair(1, 2); }

  test::TempDir directory_;
  ManualClock clock_;
  TrainerOptions options_{
      .delay = 0, .model_file = directory_.path() / "models/total.model", .clock = &clock_};
};

TEST_F(SavedModels, AreInForceFromTheStartAndKeepTheirAge) {
  clock_.advance(90s);
  AddingTrainer trainer(options_);
  ASSERT_NE(trainer.model(), nullptr);
  EXPECT_EQ(trainer.model()->value, 3);
  EXPECT_EQ(trainer.stats().model_age, 90s);
  trainer.add_pair(10, 20);
  trainer.tick();
  EXPECT_EQ(trainer.model()->value, 33);
  EXPECT_EQ(trainer.stats().model_age, 0s);
}

TEST_F(SavedModels, AreRefusedAfterAnyFlipOrCut) {
  const std::string good = test::read_file(options_.model_file);
  for (std::size_t at = 0; at < good.size(); ++at) {
    std::string flipped = good;
    flipped[at] ^= 0x10;
    EXPECT_THROW(load_model(directory_.write("bad", flipped), Total::kLayout), ModelError);
    EXPECT_THROW(load_model(directory_.write("bad", good.substr(0, at)), Total::kLayout),
                 ModelError);
  }
  EXPECT_THROW(load_model(options_.model_file, Total::kLayout + 1), ModelError);
  EXPECT_THROW(load_model(directory_.path(), Total::kLayout), ModelError);
}

TEST_F(SavedModels, AreReplacedWhenDamaged) {
  directory_.write("models/total.model", "rubbish");
  {
    AddingTrainer trainer(options_);
    EXPECT_EQ(trainer.model(), nullptr);
    EXPECT_EQ(trainer.stats().failures, 1);
    trainer.add_pair(4, 5);
  }
  EXPECT_EQ(AddingTrainer(options_).model()->value, 9);
}

TEST_F(SavedModels, NeedNotBeWritableForLearningToGoOn) {
  options_.model_file = directory_.write("file", "") / "total.model";
  options_.side_thread = true;
  AddingTrainer trainer(options_);
  const std::uint64_t at_start = trainer.stats().failures;
  trainer.add_pair(1, 2);
  trainer.await_swap();
  EXPECT_EQ(trainer.model()->value, 3);
  while (trainer.stats().failures == at_start) std::this_thread::sleep_for(1ms);
}

}  // namespace
}  // namespace larder::ml
