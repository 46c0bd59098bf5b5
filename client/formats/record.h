// The form in which every reader delivers a file: records of cells, under a schema.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/formats/problem.h"

namespace farpoint::formats {

struct Cell {
  enum class Kind : uint8_t {
    kMissing,
    kText,    // It may spell a number, and is in the file's encoding.
    kNumber,  // `text` is its spelling, if the format has one.
  };

  static Cell Text(std::string_view text) { return {Kind::kText, text, 0}; }
  static Cell Number(double number, std::string_view spelling = {}) {
    return {Kind::kNumber, spelling, number};
  }

  bool IsEmpty() const { return kind != Kind::kNumber && text.empty(); }

  Kind kind = Kind::kMissing;
  std::string_view text;
  double number = 0;
};

struct Schema {
  // In UTF-8. Empty if the file does not name its columns. In JSON it grows as new keys appear, and
  // the elements of an array are "key[0]", "key[1]" and so on.
  std::vector<std::string> names;
  // The coordinates, x first, if the format itself marks them.
  std::vector<size_t> axes;
  bool axes_are_longitude_latitude = false;
  std::string crs;  // The coordinate reference system that a GeoJSON file names.
  // Whether the numbers lose nothing as 32-bit floats.
  bool fits_f32 = false;
  // Whether all records have one length, rather than keys of their own.
  bool is_table = true;
  // Whether it is a bare array of numbers, so that no column can be an id unless the user says so.
  bool is_array = false;
  // Whether names such as "key[0]" are the elements of arrays, and not just names.
  bool has_arrays = false;
  bool holds_bytes = false;  // Whether its numbers are unsigned bytes, which may be packed bits.
  bool holds_bits = false;   // Whether the format is one of fingerprints.
  // Whether semicolons delimit the fields, which suggests decimal commas.
  bool semicolons = false;
};

// Receives what a reader finds in a file.
class RecordSink {
 public:
  virtual ~RecordSink() = default;

  // Takes one record. The cells are valid only during the call.
  virtual absl::Status Add(const Schema& schema, std::span<const Cell> cells,
                           const Place& place) = 0;
  // Takes a row that the format could not read. Reading goes on if it returns no error.
  virtual absl::Status Reject(const absl::Status& problem, const Place& place) = 0;
  // Counts a row that the format marks as having no point.
  virtual void PassOver() = 0;
  // Tells the user of something that was assumed or passed over.
  virtual void Note(const std::string& note) = 0;
};

}  // namespace farpoint::formats
