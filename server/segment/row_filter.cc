#include "server/segment/row_filter.h"

#include <algorithm>

namespace farpoint {

namespace {

bool HoldsForTag(const TagIn& test, bool negated, std::string_view tag) {
  return std::binary_search(test.values.begin(), test.values.end(), tag) != negated;
}

bool HoldsForTag(const TagRange& test, bool negated, std::string_view tag) {
  const auto value = Decimal::From(tag, test.is_of_times);
  if (!value) return negated && (tag.empty() || test.negation_takes_unreadable);
  const auto is_ordered = [](const Decimal& first, const Decimal& second, bool may_be_equal) {
    return may_be_equal ? first <= second : first < second;
  };
  const bool is_within =
      (!test.low || is_ordered(test.low->value, *value, test.low->is_inclusive)) &&
      (!test.high || is_ordered(*value, test.high->value, test.high->is_inclusive));
  return is_within != negated;
}

// These four read a point, rather than a tag.
bool Passes(const Box& box, const Metric& metric, const LabeledPoint& each) {
  return box.Contains(metric, each.point);
}
bool Passes(const Ball& ball, auto& metric_or_meter, const LabeledPoint& each) {
  return metric_or_meter.Distance(ball.center, each.point) <= ball.radius;
}
bool Passes(const IdIn& test, const Metric& /*metric*/, const LabeledPoint& each) {
  return std::binary_search(test.ids.begin(), test.ids.end(), each.id());
}
bool Passes(const DueBy& test, const Metric& /*metric*/, const LabeledPoint& each) {
  return each.expiry() <= test.unix_milliseconds;
}

template <typename Test>
concept OnTag = requires(Test test) { test.key; };

// `tag_of(key)` gives the value of one of the point's tags.
bool HoldsFor(const Condition& condition, const Metric& metric, const LabeledPoint& point,
              auto tag_of) {
  const auto holds = [&]<typename Test>(const Test& test) {
    if constexpr (OnTag<Test>) {
      return HoldsForTag(test, condition.negated, tag_of(test.key));
    } else {
      return Passes(test, metric, point) != condition.negated;
    }
  };
  return std::visit(holds, condition.test);
}

// Adds to `set` the rows below `size` for which `is_member` holds.
void InsertAll(Row size, auto is_member, RowSet& set) {
  for (Row first = 0; first < size; first += RowSet::kWordRows) {
    uint32_t bits = 0;
    for (Row lane = 0; lane < std::min(RowSet::kWordRows, size - first); ++lane)
      bits |= static_cast<uint32_t>(is_member(first + lane)) << lane;
    set.InsertWord(first / RowSet::kWordRows, bits);
  }
}

// The same by a tag, which may be null. It asks about each distinct value once.
void InsertByTag(Row size, const TagColumn* tag, auto is_member, RowSet& set) {
  if (tag == nullptr) return InsertAll(size, [is = is_member("")](Row) { return is; }, set);
  std::vector<uint8_t> by_code(tag->values.size());
  for (Row code = 0; code < by_code.size(); ++code)
    by_code[code] = is_member(tag->values[code]) ? 1 : 0;
  InsertAll(size, [&](Row row) { return by_code[tag->codes[row]]; }, set);
}

}  // namespace

bool Matches(const Metric& metric, const Filter& filter, const LabeledPoint& point) {
  return std::ranges::all_of(filter, [&](const Condition& condition) {
    return HoldsFor(condition, metric, point, [&](std::string_view key) { return point.Tag(key); });
  });
}

RowFilter::RowFilter(const Metric& metric, const Filter& filter, const Segment& segment)
    : metric_(metric), table_(segment.table()) {
  const auto tag_of = [&]<typename Test>(const Test& test) -> const TagColumn* {
    if constexpr (OnTag<Test>) return table_.FindTag(test.key);
    return nullptr;
  };
  for (const Condition& condition : filter) {
    Bound& bound = conditions_.emplace_back(Bound{&condition, std::visit(tag_of, condition.test)});
    const auto* range = std::get_if<TagRange>(&condition.test);
    if (range == nullptr || bound.tag == nullptr) continue;
    bound.keys = segment.order_keys().Of(*bound.tag, range->is_of_times, segment.caches());
    if (range->low) bound.low_key = range->low->value.OrderKey();
    if (range->high) bound.high_key = range->high->value.OrderKey();
  }
}

bool RowFilter::Holds(const Bound& bound, Row row) const {
  if (bound.keys) {
    // A tag must be read only if it shares the key of a bound, or to tell an absent one from an
    // unreadable one.
    const uint64_t key = (*bound.keys)[row];
    const bool negated = bound.condition->negated;
    if (key == 0 ? !negated : key != bound.low_key && key != bound.high_key)
      return (key > bound.low_key && key < bound.high_key) != negated;
  }
  return HoldsFor(*bound.condition, metric_, At(row), [&](std::string_view /*key*/) {
    return bound.tag == nullptr ? "" : (*bound.tag)[row];
  });
}

bool RowFilter::Matches(Row row) const {
  return std::ranges::all_of(conditions_, [&](const Bound& bound) { return Holds(bound, row); });
}

RowSet RowFilter::Mismatches(Meter& meter) const {
  RowSet failing(table_.size());
  for (const Bound& bound : conditions_) AddFailing(meter, bound, failing);
  return failing;
}

void RowFilter::AddFailing(Meter& meter, const Bound& bound, RowSet& failing) const {
  // Keys repay a pass over the rows where most have a value of their own.
  if (bound.keys && bound.tag->values.size() > table_.size() / 8)
    return InsertAll(table_.size(), [&](Row row) { return !Holds(bound, row); }, failing);
  const bool negated = bound.condition->negated;
  if (negated && table_.expiries.empty() && std::holds_alternative<DueBy>(bound.condition->test))
    return;
  const auto add = [&]<typename Test>(const Test& test) {
    if constexpr (OnTag<Test>) {
      const auto fails = [&](std::string_view tag) { return !HoldsForTag(test, negated, tag); };
      InsertByTag(table_.size(), bound.tag, fails, failing);
    } else if constexpr (std::same_as<Test, Ball>) {
      const auto fails = [&](Row row) {
        return failing.Contains(row) || meter.ShouldStop() ||
               Passes(test, meter, At(row)) == negated;
      };
      InsertAll(table_.size(), fails, failing);
    } else {
      const auto fails = [&](Row row) {
        return failing.Contains(row) || Passes(test, metric_, At(row)) == negated;
      };
      InsertAll(table_.size(), fails, failing);
    }
  };
  std::visit(add, bound.condition->test);
}

}  // namespace farpoint
