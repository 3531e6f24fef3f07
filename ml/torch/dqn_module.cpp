// The only file that sees LibTorch. It links nothing of Larder's.

#include <ATen/Parallel.h>
#include <torch/optim/adam.h>
#include <torch/types.h>

#include <cstddef>
#include <mutex>

#include "ml/torch/contract.hpp"

namespace larder::ml {
namespace {

constexpr std::int64_t kInputs = NetworkShape::kInputs;
constexpr std::int64_t kHidden = NetworkShape::kHidden;
constexpr std::int64_t kNextActions = Transition::kNextActions;

// A batch of transitions is read as a matrix, with these columns.
constexpr std::int64_t kColumns = sizeof(Transition) / sizeof(float);
constexpr std::int64_t kReward = offsetof(Transition, reward) / sizeof(float);
constexpr std::int64_t kDiscount = offsetof(Transition, discount) / sizeof(float);
constexpr std::int64_t kNext = offsetof(Transition, next_actions) / sizeof(float);

// The serial OpenBLAS may not be entered by two threads at once, as parallel simulations would.
std::mutex blas_mutex;

at::Tensor view_of(const void* floats, std::size_t rows, std::int64_t columns) {
  return torch::from_blob(const_cast<void*>(floats), {static_cast<std::int64_t>(rows), columns});
}

std::vector<float> to_vector(const at::Tensor& tensor) {
  const at::Tensor flat = tensor.detach().contiguous();
  return {flat.data_ptr<float>(), flat.data_ptr<float>() + flat.numel()};
}

// `weights` is laid out as a Network's, so that exporting it is a copy.
at::Tensor forward(const at::Tensor& weights, const at::Tensor& inputs) {
  const auto parts = weights.split_with_sizes({kHidden * kInputs, kHidden, kHidden, 1});
  const at::Tensor hidden = at::linear(inputs, parts[0].view({kHidden, kInputs}), parts[1]).relu_();
  return hidden.mv(parts[2]) + parts[3];
}

class TorchDqn final : public Dqn {
 public:
  explicit TorchDqn(const float* weights)
      : online_(view_of(weights, 1, NetworkShape::kWeights).flatten().clone().requires_grad_()),
        target_(online_.detach().clone()),
        optimiser_(std::vector{online_}) {}

  void learn(const std::vector<Transition>& batch, double learning_rate) override {
    const std::lock_guard lock(blas_mutex);
    const at::Tensor table = view_of(batch.data(), batch.size(), kColumns);
    const at::Tensor next_actions = table.slice(1, kNext).reshape({-1, kInputs});
    const at::Tensor next_value = forward(target_, next_actions).view({-1, kNextActions}).amax(1);
    const at::Tensor goal = table.select(1, kReward) + table.select(1, kDiscount) * next_value;

    optimiser_.param_groups().front().options().set_lr(learning_rate);
    optimiser_.zero_grad();
    at::mse_loss(forward(online_, table.slice(1, 0, kInputs)), goal).backward();
    optimiser_.step();
  }

  void update_target() override { target_ = online_.detach().clone(); }

  std::vector<float> weights() const override { return to_vector(online_); }

  std::vector<float> scores(const std::vector<NetworkShape::Input>& inputs) const override {
    const std::lock_guard lock(blas_mutex);
    return to_vector(forward(online_.detach(), view_of(inputs.data(), inputs.size(), kInputs)));
  }

 private:
  at::Tensor online_;
  at::Tensor target_;
  torch::optim::Adam optimiser_;
};

}  // namespace
}  // namespace larder::ml

// The number rises whenever Dqn or Transition changes, so that a stale module is refused.
extern "C" [[gnu::visibility("default")]] larder::ml::Dqn* larder_make_dqn_1(const float* weights) {
  static std::once_flag once;
  std::call_once(once, [] { at::set_num_threads(1); });
  return new larder::ml::TorchDqn(weights);
}
