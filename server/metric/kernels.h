// The SIMD kernels behind Metric, picked for the processor at run time.
//
// Every target computes the same bits: axis i goes to running sum i mod 16, in double precision,
// and the 16 sums are folded in halves.
#pragma once

#include <cstddef>
#include <string_view>

#include "server/metric/norm.h"

namespace farpoint {

inline constexpr size_t kStripes = 16;

template <typename T>
struct VectorKernels {
  // The scores of a - b under each Norm.
  double (*l1)(const T* a, const T* b, size_t dimension);
  double (*l2)(const T* a, const T* b, size_t dimension);
  double (*max)(const T* a, const T* b, size_t dimension);
  // The squared length of a * a_scale - b * b_scale.
  double (*scaled_l2)(const T* a, double a_scale, const T* b, double b_scale, size_t dimension);
};

// How many bits are set in exactly one of two strings of one length, and how many in either.
struct BitCounts {
  size_t differing;
  size_t either;
};

struct Kernels {
  VectorKernels<float> f32;
  VectorKernels<double> f64;
  BitCounts (*count_bits)(std::string_view a, std::string_view b);
};

// The kernels of the best target that the processor supports.
const Kernels* ChooseKernels();

}  // namespace farpoint
