// Seeds, assignment, outliers and queries by id through the API, against the brute force. The trees
// have several segments and deleted rows, and half of the queries have a filter.
#include "tests/support/api_fixture.h"

namespace farpoint::test {
namespace {

using testing::ElementsAre;
using testing::ElementsAreArray;

class JobsTest : public ApiFixture, public testing::WithParamInterface<Space> {
 protected:
  void SetUp() override {
    catalog_options_.merge_threads = 0;
    Writer writer(GetParam(), GetParam().dimension % 2 == 0 ? IdType::kString : IdType::kUint, "",
                  1);
    for (const std::string tree : {"T", "U"}) {
      Perform(writer.Create(tree), api(), model_);
      for (int batch = 0; batch < 3; ++batch) Perform(writer.Upsert(tree, 50), api(), model_);
      Perform(writer.Delete(tree, 60), api(), model_);
    }
  }

  const ModelTree& tree() const { return model_.at("T"); }
  std::string AnyId() {
    return std::next(tree().points.begin(),
                     static_cast<ptrdiff_t>(Below(random_, tree().points.size())))
        ->first;
  }

  // Draws a filter and some seeds.
  template <typename Request>
  Request NewQuestion() {
    Request request;
    request.set_tree("T");
    *request.mutable_filter() = RandomFilter(GetParam(), random_);
    matching_ = tree().Matching(request.filter());
    center_ids_.clear();
    centers_.clear();
    if constexpr (requires { request.options(); }) {
      for (size_t left = Below(random_, 3); left > 0; --left) {
        PutId(center_ids_.emplace_back(AnyId()), tree().id_type,
              *request.mutable_options()->mutable_seed_ids());
        centers_.push_back(tree().points.at(center_ids_.back()));
      }
      for (size_t left = Below(random_, 3); left > 0; --left) {
        const std::string value = RandomValue(GetParam(), Shape::kGrid, random_);
        PutValue(value, GetParam(), *request.mutable_options()->mutable_seed_points());
        center_ids_.emplace_back();
        centers_.push_back(PointOf(metric_, value));
      }
    }
    return request;
  }

  // Takes a point as the next center.
  Step Choose(const std::string& id) {
    const auto [rank, distance] = ScanCenters(metric_, centers_, matching_.at(id));
    Step step{id, distance, centers_.empty() || center_ids_[rank].empty() ? id : center_ids_[rank]};
    center_ids_.push_back(id);
    centers_.push_back(matching_.at(id));
    return step;
  }

  // The points by falling distance from the centers.
  std::vector<Hit> Gaps() const {
    std::vector<Hit> gaps;
    for (const auto& [id, point] : matching_)
      gaps.push_back({id, ScanCenters(metric_, centers_, point).second});
    std::ranges::stable_sort(gaps, std::greater(), &Hit::distance);
    return gaps;
  }
  double Radius(size_t outliers = 0) const {
    return outliers < matching_.size() ? Gaps()[outliers].distance : 0;
  }

  // Goes on with the greedy order, and notes the radius after each step.
  std::vector<Step> ChooseGreedily(size_t k, std::vector<double>& radii) {
    std::vector<Step> steps;
    for (; steps.size() < k; radii.push_back(Radius())) {
      std::vector<Hit> gaps = Gaps();
      std::erase_if(gaps,
                    [&](const Hit& gap) { return std::ranges::count(center_ids_, gap.id) > 0; });
      if (gaps.empty()) break;
      steps.push_back(Choose(gaps[0].id));
    }
    return steps;
  }

  void ExpectAssignment(const v1::KCenterRequest& question, const v1::KCenterResponse& centers) {
    v1::AssignRequest request = Text{fmt::format("tree: 'T' k: {} outliers: {} include_tags: true",
                                                 question.k(), question.outliers())};
    *request.mutable_options() = question.options();
    *request.mutable_filter() = question.filter();
    const v1::AssignResponse reply = Ok(api().Assign(request));
    ASSERT_EQ(reply.distances_size(), matching_.size());
    std::vector<uint64_t> sizes(centers_.size());
    int row = 0;
    for (const auto& [id, point] : matching_) {
      const auto [rank, distance] = ScanCenters(metric_, centers_, point);
      EXPECT_EQ(std::tuple(IdsOf(reply.ids())[row], IdsOf(reply.center_ids())[row],
                           reply.center_ranks(row), reply.distances(row)),
                std::tuple(id, center_ids_[rank].empty() ? id : center_ids_[rank], rank, distance));
      EXPECT_EQ(TagsAt(reply.tags(), row++), tree().tags.at(id));
      if (distance <= centers.radius()) ++sizes[rank];
    }
    EXPECT_THAT(centers.cluster_sizes(), ElementsAreArray(sizes));
  }

  const Metric metric_{GetParam()};
  Model model_;
  PointMap matching_;
  std::vector<std::string> center_ids_;  // Empty for a seed from outside.
  std::vector<std::string> centers_;
};

TEST_P(JobsTest, SeededOrdersCurvesAndAssignments) {
  for (int round = 0; round < 8 && !HasFailure(); ++round) {
    auto request = NewQuestion<v1::KCenterRequest>();
    request.set_k(1 + Below(random_, 12));
    request.set_include_sizes(true);
    const v1::KCenterResponse reply = Ok(api().KCenter(request));
    v1::CoverageRequest curve;
    curve.ParseFromString(request.SerializeAsString());  // Their first five fields are the same.
    std::vector<double> radii;
    EXPECT_EQ(StepsOf(reply.centers()), ChooseGreedily(request.k(), radii));
    EXPECT_EQ(reply.radius(), Radius());
    EXPECT_THAT(Ok(api().Coverage(curve)).radii(), ElementsAreArray(radii));
    ExpectAssignment(request, reply);
  }
}

TEST_P(JobsTest, ASeededNetAndApproximateBoundsHold) {
  for (int round = 0; round < 8 && !HasFailure(); ++round) {
    auto request = NewQuestion<v1::NetRequest>();
    request.set_radius(metric_.Distance(tree().points.at(AnyId()), tree().points.begin()->second) /
                       2);
    request.mutable_options()->set_approximate(round % 2 == 0);
    const v1::NetResponse reply = Ok(api().Net(request));
    for (const Step& step : StepsOf(reply.order())) {
      EXPECT_EQ(step, Choose(step.id));
      EXPECT_GT(step.insertion_distance, request.radius() * (round % 2 == 0 ? kNetSeparation : 1));
    }
    EXPECT_LE(Radius(), reply.radius());
    EXPECT_LE(reply.radius(), request.radius());
  }
}

TEST_P(JobsTest, OutliersAreTheFarthestAndTheRadiusIsNearTheBest) {
  for (int round = 0; round < 4 && !HasFailure(); ++round) {
    auto request = NewQuestion<v1::KCenterRequest>();
    request.set_k(round == 0 ? 6 : 1);
    request.set_outliers(1 + Below(random_, round == 3 ? 200 : 8));
    request.set_include_sizes(true);
    const v1::KCenterResponse reply = Ok(api().KCenter(request));
    double best = kInfinity;  // Of one center.
    for (const auto& [id, point] : request.k() == 1 ? matching_ : PointMap()) {
      centers_.push_back(point);
      best = std::min(best, Radius(request.outliers()));
      centers_.pop_back();
    }
    EXPECT_LE(reply.radius(), 3.05 * best);
    EXPECT_LE(reply.lower_bound(), std::min(best, reply.radius()) * (1 + 1e-9));
    for (const Step& step : StepsOf(reply.centers())) EXPECT_EQ(step, Choose(step.id));
    EXPECT_EQ(reply.radius(), Radius(request.outliers()));
    std::vector<std::string> outliers;
    for (const Hit& gap : Gaps()) {
      if (gap.distance > reply.radius()) outliers.push_back(gap.id);
    }
    EXPECT_EQ(IdsOf(reply.outlier_ids()), outliers);
    ExpectAssignment(request, reply);
  }
}

TEST_P(JobsTest, QueriesByIdLeaveThemselvesOut) {
  for (int round = 0; round < 10 && !HasFailure(); ++round) {
    auto nearest = NewQuestion<v1::NearestRequest>();
    const std::string id = AnyId();
    const Point point = tree().points.at(id);
    matching_.erase(id);
    const double radius = metric_.Distance(point, tree().points.at(AnyId()));
    PutId(id, tree().id_type, *nearest.mutable_query_ids());
    nearest.set_k(5);
    nearest.set_max_distance(radius);
    nearest.set_include_points(true);
    const v1::Neighbors rows = Ok(api().Nearest(nearest)).neighbors();
    const std::vector<Hit> hits = HitsOf(rows);
    EXPECT_EQ(hits, ScanNearest(metric_, matching_, point, 5, radius));
    for (size_t row = 0; row < hits.size(); ++row)
      EXPECT_EQ(PointOf(metric_, ValuesOf(rows.points(), GetParam()).at(row)),
                matching_.at(hits[row].id));

    const std::string shared = "tree: 'T' query_ids { " + nearest.query_ids().DebugString() +
                               "} filter { " + nearest.filter().DebugString() + "} ";
    EXPECT_THAT(
        Ok(api().Within(Text{fmt::format("{} radius: {} count_only: true", shared, radius)}))
            .counts(),
        ElementsAre(ScanNearest(metric_, matching_, point, kAll, radius).size()));
    std::vector<Hit> farthest = ScanNearest(metric_, matching_, point, kAll);
    std::ranges::stable_sort(farthest, std::greater(), &Hit::distance);
    EXPECT_EQ(HitsOf(Ok(api().Farthest(Text{shared + "k: 1000"})).neighbors()), farthest);
  }
}

TEST_P(JobsTest, HausdorffNamesItsWitness) {
  for (int round = 0; round < 6 && !HasFailure(); ++round) {
    auto request = NewQuestion<v1::HausdorffRequest>();
    request.set_other_tree("U");
    request.set_directed(round % 3 == 0);
    *request.mutable_other_filter() = RandomFilter(GetParam(), random_);
    const PointMap other = model_.at("U").Matching(request.other_filter());
    if (matching_.empty() || other.empty()) continue;
    const v1::HausdorffResponse reply = Ok(api().Hausdorff(request));
    const auto forth = ScanHausdorff(metric_, matching_, other);
    const auto back = ScanHausdorff(metric_, other, matching_);
    const bool reversed = !request.directed() && back.second.distance > forth.second.distance;
    const auto id_of = [](const v1::Id& id) {
      return id.has_uint_id() ? UintId(id.uint_id()) : id.string_id();
    };
    EXPECT_EQ(
        std::tuple(reply.reversed(), reply.distance(), id_of(reply.id()), id_of(reply.other_id())),
        reversed ? std::tuple(true, back.second.distance, back.second.id, back.first)
                 : std::tuple(false, forth.second.distance, forth.first, forth.second.id));
  }
}

INSTANTIATE_TEST_SUITE_P(AllSpaces, JobsTest, testing::ValuesIn(AllSpaces()),
                         [](const auto& info) { return TestName(info.param); });

class JobCasesTest : public ApiFixture {};

TEST_F(JobCasesTest, SeedsEatNoBudgetAndAFilterStarvesNoResult) {
  CreateL();
  EXPECT_THAT(Ok(api().KCenter(Text{"tree: 'L' k: 1 options { seed_ids { strings: ['b', 'c'] } }"}))
                  .centers()
                  .ids()
                  .strings(),
              ElementsAre("d"));
  Ok(
      api().UpsertPoints(Text{"tree: 'L' ids { strings: ['c', 'd'] } points { coordinates: [4, 10] "
                              "} tags { key: 'open' values: ['yes', 'yes'] }"}));
  EXPECT_THAT(Ok(api().Nearest(Text{"tree: 'L' k: 2 queries { coordinates: 0 } filter { conditions "
                                    "{ key: 'open' values: 'yes' } }"}))
                  .neighbors()
                  .ids()
                  .strings(),
              ElementsAre("c", "d"));
  EXPECT_THAT(Ok(api().Assign(Text{"tree: 'L' options { seed_ids { strings: ['d', 'b'] } }"}))
                  .center_ids()
                  .strings(),
              ElementsAre("b", "b", "b", "d"));
}

TEST_F(JobCasesTest, OneStrayPointAttractsNoCenter) {
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1");
  Ok(api().UpsertPoints(
      Text{"tree: 'T' points { coordinates: [0, 1, 2, 100, 101, 102, 10000] dimension: 1 }"}));
  const v1::KCenterResponse reply = Ok(api().KCenter(Text{"tree: 'T' k: 2 outliers: 1"}));
  EXPECT_THAT(reply.outlier_ids().uints(), ElementsAre(6));
  EXPECT_LE(reply.radius(), 2);
}

TEST_F(JobCasesTest, StrayPointsAmongManyAttractNoCenter) {
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 5000, random_)));
  const double clean = Ok(api().KCenter(Text{"tree: 'T' k: 5"})).radius();
  for (int stray = 1; stray <= 20; ++stray)
    Ok(api().UpsertPoints(
        Text{fmt::format("tree: 'T' points {{ coordinates: [{}, 0, 0] }}", stray * 1e6)}));
  const v1::KCenterResponse reply = Ok(api().KCenter(Text{"tree: 'T' k: 5 outliers: 20"}));
  EXPECT_THAT(reply.outlier_ids().uints(),
              testing::AllOf(testing::SizeIs(20), testing::Each(testing::Ge(5000))));
  EXPECT_LE(reply.radius(), 2 * clean);
}

TEST_F(JobCasesTest, AllowingOutliersNeverWidensTheRadius) {
  Create("T", kCubeConfig);
  Ok(api().UpsertPoints(UniformBatch("T", kCube, 0, 20'000, random_)));
  for (const std::string k : {"30", "60", "100"}) {
    EXPECT_LE(Ok(api().KCenter(Text{"tree: 'T' outliers: 1 k: " + k})).radius(),
              Ok(api().KCenter(Text{"tree: 'T' k: " + k})).radius());
  }
}

TEST_F(JobCasesTest, CoincidentSeedsAreNotReturned) {
  Create("T", "metric: METRIC_LEVENSHTEIN");
  Ok(api().UpsertPoints(Text{"tree: 'T' points { texts: ['cat', 'cat', 'dog', 'cat'] }"}));
  EXPECT_THAT(Ok(api().Prefix(Text{"tree: 'T' k: 4 options { seed_ids { uints: [2, 0, 1] } }"}))
                  .order()
                  .ids()
                  .uints(),
              ElementsAre(3));
}

TEST_F(JobCasesTest, ApproximateOrdersAreWholeUnderANarrowFilter) {
  constexpr Space kWide{MetricKind::kChebyshev, 16, Dtype::kF64};
  Create("T", "metric: METRIC_CHEBYSHEV dimension: 16");
  v1::UpsertPointsRequest batch = UniformBatch("T", kWide, 0, 6000, random_);
  batch.add_tags()->set_key("rare");
  for (int row = 0; row < 6000; ++row)
    batch.mutable_tags(0)->add_values(row % 400 == 0 ? "yes" : "");
  Ok(api().UpsertPoints(batch));
  const std::string rare =
      "tree: 'T' options { approximate: true } filter { conditions { key: 'rare' values: 'yes' } "
      "} ";
  EXPECT_EQ(Ok(api().Prefix(Text{rare + "k: 15"})).order().ids().uints_size(), 15);
  EXPECT_LE(Ok(api().Net(Text{rare + "radius: 0.01"})).radius(), 0.01);
}

TEST_F(JobCasesTest, CopiesCostHausdorffAndAssignLittle) {
  constexpr uint64_t kCopies = 5000;
  Create("T", "metric: METRIC_EUCLIDEAN dimension: 1");
  v1::UpsertPointsRequest batch = Text{"tree: 'T' points { dimension: 1 }"};
  batch.mutable_points()->mutable_coordinates()->Resize(kCopies, 1);
  Ok(api().UpsertPoints(batch));
  EXPECT_LT(Ok(api().Hausdorff(Text{"tree: 'T' other_tree: 'T'"})).distance_evaluations(),
            20 * kCopies);
  EXPECT_LT(Ok(api().Assign(Text{"tree: 'T' k: 2000"})).distance_evaluations(), 100 * kCopies);
}

TEST_F(JobCasesTest, ABadQuestionNamesItsCause) {
  CreateL();
  Create("cube", kCubeConfig);
  EXPECT_TRUE(Fails(api().Prefix(Text{"tree: 'L' k: 1 options { seed_ids { strings: 'z' } }"}),
                    kPointNotFound, "no point with the id \"z\""));
  EXPECT_TRUE(Fails(
      api().Prefix(
          Text{"tree: 'L' k: 1 options { seed_ids { strings: 'a' } start { string_id: 'b' } }"}),
      kInvalidField, "with seeds"));
  EXPECT_TRUE(Fails(api().Assign(Text{"tree: 'L'"}), kInvalidField, "without seeds"));
  EXPECT_TRUE(Fails(api().Assign(Text{"tree: 'L' k: 0"}), kInvalidField, "k is 0"));
  EXPECT_TRUE(Fails(api().Hausdorff(Text{"tree: 'L' other_tree: 'cube'"}), kTreesDiffer,
                    "euclidean, 3 x f64"));
  EXPECT_TRUE(Fails(api().ScanPoints(Text{"tree: 'L' filter { conditions { key: 'k' } }"}),
                    kInvalidField, "has none"));
  EXPECT_TRUE(Fails(api().Net(Text{"tree: 'L' min_version: 2"}), kVersionNotReached, "version 1"));
  const std::string point = "tree: 'cube' points { coordinates: [0, 0, 0] } ";
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{point + "tags { key: 'k' values: ['a', 'b'] }"}),
                    kInvalidField, "2 values for 1 points"));
  std::string tags;
  for (int key = 0; key <= 64; ++key) tags += fmt::format("tags {{ key: '{}' values: 'v' }} ", key);
  EXPECT_TRUE(Fails(api().UpsertPoints(Text{point + tags}), kLimitExceeded, "64 keys"));
  EXPECT_EQ(Describe("cube").version(), 0);
}

TEST_F(JobCasesTest, AnEmptySideHasNoWitness) {
  CreateL();
  Create("none", "metric: METRIC_EUCLIDEAN dimension: 1");
  EXPECT_EQ(Ok(api().Hausdorff(Text{"tree: 'none' other_tree: 'L' directed: true"})).distance(), 0);
  EXPECT_EQ(Ok(api().Hausdorff(Text{"tree: 'none' other_tree: 'L'"})).distance(), kInfinity);
  EXPECT_EQ(Ok(api().Assign(Text{"tree: 'none' k: 3 outliers: 1"})).distances_size(), 0);
}

}  // namespace
}  // namespace farpoint::test
