#pragma once

namespace larder::ml {

// The vector instructions that inference may use. All give the same scores, bit for bit.
enum class Instructions { portable, avx2 };

// The widest that this processor has.
inline Instructions best_instructions() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2")) return Instructions::avx2;
#endif
  return Instructions::portable;
}

}  // namespace larder::ml
