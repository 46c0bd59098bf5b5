#include "server/segment/filter.h"

namespace farpoint {

size_t MemoryBytes(const Filter& filter) {
  size_t bytes = filter.size() * sizeof(Condition);
  const auto add = [&](const std::vector<std::string>& texts) {
    for (const std::string& text : texts) bytes += sizeof(std::string) + text.size();
  };
  for (const Condition& condition : filter) {
    if (const auto* tag = std::get_if<TagIn>(&condition.test)) add(tag->values);
    if (const auto* id = std::get_if<IdIn>(&condition.test)) add(id->ids);
    if (const auto* ball = std::get_if<Ball>(&condition.test)) bytes += ball->center.size();
  }
  return bytes;
}

}  // namespace farpoint
