// What a server should hold, in plain maps, and random writes that change both alike.
#pragma once

#include <array>
#include <functional>
#include <map>
#include <optional>
#include <ostream>
#include <set>
#include <string>

#include "tests/support/backend.h"
#include "tests/support/brute_force.h"
#include "tests/support/shapes.h"

namespace farpoint::test {

// From key to value, without the empty ones.
using TagMap = std::map<std::string, std::string>;

struct ModelTree {
  Space space;
  IdType id_type = IdType::kUint;
  uint64_t version = 0;
  PointMap points;
  std::map<std::string, TagMap> tags;  // For each point.
  std::set<std::string> expiring;      // The points that have an expiry.
  uint64_t next_id = 0;                // A server does not show it, so it is not compared.

  bool operator==(const ModelTree& other) const {
    return std::tie(space, id_type, version, points, tags, expiring) ==
           std::tie(other.space, other.id_type, other.version, other.points, other.tags,
                    other.expiring);
  }
  // In model_filter.cc.
  PointMap Matching(const v1::Filter& filter) const;
};
void PrintTo(const ModelTree& tree, std::ostream* out);

using Model = std::map<std::string, ModelTree>;

// The trees whose names start with `prefix`, as a backend reports them. Each must pass VerifyTree.
Model Observe(const Backend& backend, const std::string& prefix = "");

// The numbers of a write's reply, where it has them.
struct Ack {
  uint64_t version = 0;
  uint64_t point_count = 0;
  uint64_t removed_count = 0;
  uint64_t source_version = 0;
  std::vector<uint32_t> kept_rows;
  std::vector<std::string> updated_ids;

  bool operator==(const Ack&) const = default;
};

struct Write {
  std::string description;
  // It has one request id, however often it is sent.
  std::function<absl::StatusOr<Ack>(const Backend&)> send;
  // Changes the model, and returns what the reply must say.
  std::function<Ack(Model&)> apply;
};

// Makes writes to trees of one space and id type.
class Writer {
 public:
  Writer(const Space& space, IdType id_type, std::string prefix, uint64_t seed)
      : space_(space), id_type_(id_type), prefix_(std::move(prefix)), random_(seed) {}

  Write Create(const std::string& tree);
  Write Drop(const std::string& tree);
  Write Upsert(const std::string& tree, size_t count);
  // With a `min_separation`.
  Write Thin(const std::string& tree, size_t count);
  // Each takes that many ids, a filter, or both.
  Write Update(const std::string& tree, size_t count);
  Write DeleteMatches(const std::string& tree, size_t count);
  Write Delete(const std::string& tree, size_t count);
  Write Merge(const std::string& tree, const std::string& source);
  Write Compact(const std::string& tree);
  // Any of them that fits the model, on the trees "<prefix>0" and "<prefix>1".
  Write Next(const Model& model);

  Random& random() { return random_; }

 private:
  std::string NewRequestId();
  Write UpsertOf(v1::UpsertPointsRequest request, size_t count);
  Write DeleteOf(const v1::DeletePointsRequest& request);
  template <typename Request>
  Request Choosing(const std::string& tree, size_t count);
  void AddColumns(size_t count, auto& request);

  Space space_;
  IdType id_type_;
  std::string prefix_;
  Random random_;
};

// Sends a write that must succeed, and checks its reply against the model.
void Perform(const Write& write, const Backend& backend, Model& model);

// ---- In model_filter.cc. ----

// One of so few ids that writes often meet.
inline constexpr size_t kIdCount = 400;
std::string RandomId(IdType type, Random& random);
inline constexpr std::array kTagKeys{"kind", "größe"};
std::string RandomTag(Random& random);
// With one or two conditions of any kind. It names ids only if their type is given.
v1::Filter RandomConditions(const Space& space, std::optional<IdType> id_type, Random& random);
// Turns each condition on a tag so that a point without the tag fails it. No write by such a filter
// is refused as a slip, whatever tags the tree has.
v1::Filter NeedingItsTags(v1::Filter filter);
// Half of them have no condition.
v1::Filter RandomFilter(const Space& space, Random& random);

TagMap TagsAt(const google::protobuf::RepeatedPtrField<v1::TagColumn>& columns, int row);

// The answer to one query, and a check of it against the tree at the version that it names.
struct Answered {
  uint64_t version;
  std::function<void(const ModelTree&)> check;
};

// Asks one query of a random kind.
absl::StatusOr<Answered> AskRandomQuery(const Backend& backend, const std::string& tree,
                                        const Space& space, Random& random);

// Asks a few of each tree, at rest.
void ExpectQueriesAgree(const Backend& backend, const Model& model, Random& random);

// FARPOINT_TEST_ROUNDS if it is set, for a long run.
int Rounds(int usual);

}  // namespace farpoint::test
