// Trigonometry for the two spherical metrics.
//
// The C library picks its sine and arcsine by processor, and the variants differ in the last bit.
// These use only +, -, *, / and sqrt, which IEEE 754 defines exactly, so a distance is the same
// on every machine.
#pragma once

#include <array>

namespace farpoint {

inline constexpr double kEarthRadiusMetres = 6'371'008.8;

// The unit vector of a place. Exact at the poles and on the date line, so places that are equal
// on the sphere coincide.
std::array<double, 3> UnitVectorOf(double latitude_degrees, double longitude_degrees);

// The angle that a chord of the unit circle spans. Needs 0 <= chord <= 1.5.
double AngleOfChord(double chord);

// The chord that spans `angle`; 2 for angles past π.
double ChordOfAngle(double angle);

}  // namespace farpoint
