#include "server/metric/sphere.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numbers>

namespace farpoint {
namespace {

using taylor::Series;
using taylor::Sum;

constexpr auto kSine = Series<12>([](double n) { return -1 / (2 * n * (2 * n + 1)); });
constexpr auto kCosine = Series<12>([](double n) { return -1 / (2 * n * (2 * n - 1)); });

struct Direction {
  double cosine;
  double sine;
};

Direction DirectionOf(double degrees) {
  int quarter_turns = 0;
  const double x = std::remquo(degrees, 90.0, &quarter_turns) * (std::numbers::pi / 180);
  const double cosine = Sum(kCosine, x);
  const double sine = x * Sum(kSine, x);
  switch (static_cast<unsigned>(quarter_turns) % 4) {
    case 0:
      return {cosine, sine};
    case 1:
      return {-sine, cosine};
    case 2:
      return {-cosine, -sine};
    default:
      return {sine, -cosine};
  }
}

}  // namespace

std::array<double, 3> UnitVectorOf(double latitude_degrees, double longitude_degrees) {
  const Direction latitude = DirectionOf(latitude_degrees);
  const Direction longitude = DirectionOf(longitude_degrees);
  return {latitude.cosine * longitude.cosine, latitude.cosine * longitude.sine, latitude.sine};
}

double ChordOfAngle(double angle) {
  const double x = std::min(angle, std::numbers::pi) / 2;
  return 2 * x * Sum(kSine, x);
}

}  // namespace farpoint
