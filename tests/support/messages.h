// Between the messages of the API and the terms of the brute force.
#pragma once

#include <google/protobuf/text_format.h>

#include <stdexcept>
#include <string>
#include <vector>

#include "farpoint/v1/queries.pb.h"
#include "tests/support/brute_force.h"

namespace farpoint::test {

// Any message, from protobuf's text format.
struct Text {
  std::string text;

  template <std::derived_from<google::protobuf::Message> Message>
  operator Message() const {  // NOLINT(google-explicit-constructor): so that it fits any request.
    Message message;
    if (!google::protobuf::TextFormat::ParseFromString(text, &message))
      throw std::logic_error("cannot parse " + text);
    return message;
  }
};

// An id as a PointMap has it.
std::string UintId(uint64_t number);
std::vector<std::string> IdsOf(const v1::Ids& ids);
void PutId(const std::string& id, IdType type, v1::Ids& ids);

// A point's value, as Metric::ValueOf() has it.
void PutValue(std::string_view value, const Space& space, v1::Points& points);
std::vector<std::string> ValuesOf(const v1::Points& points, const Space& space);
// The point that has this value.
std::string PointOf(const Metric& metric, std::string_view value);

std::vector<Hit> HitsOf(const v1::Neighbors& neighbors, uint32_t query = 0);
std::vector<Step> StepsOf(const v1::Order& order);

}  // namespace farpoint::test
