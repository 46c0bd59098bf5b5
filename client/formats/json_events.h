#pragma once

#include <nlohmann/json.hpp>
#include <string>

#include "client/formats/record.h"

namespace farpoint::formats {

// nlohmann's SAX interface, with all values as cells and one pair of events for both containers.
// Each event returns whether to go on.
class JsonEvents : public nlohmann::json::json_sax_t {
 public:
  bool null() final { return Value(Cell::Kind::kMissing, "", 0); }
  bool boolean(bool value) final { return Value(Cell::Kind::kText, value ? "true" : "false", 0); }
  bool number_integer(int64_t value) final {
    return Value(Cell::Kind::kNumber, std::to_string(value), static_cast<double>(value));
  }
  bool number_unsigned(uint64_t value) final {
    return Value(Cell::Kind::kNumber, std::to_string(value), static_cast<double>(value));
  }
  bool number_float(double value, const std::string& text) final {
    return Value(Cell::Kind::kNumber, text, value);
  }
  bool string(std::string& text) final { return Value(Cell::Kind::kText, text, 0); }
  bool binary(nlohmann::json::binary_t& /*bytes*/) final { return false; }
  bool start_object(size_t /*size*/) final { return Open(/*is_array=*/false); }
  bool start_array(size_t /*size*/) final { return Open(/*is_array=*/true); }
  bool end_object() final { return Close(); }
  bool end_array() final { return Close(); }

 protected:
  static constexpr size_t kMaxDepth = 64;

  virtual bool Value(Cell::Kind kind, const std::string& text, double number) = 0;
  virtual bool Open(bool is_array) = 0;
  virtual bool Close() = 0;
};

}  // namespace farpoint::formats
