// Random queries through the API, each with its check by brute force.
#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "tests/support/expect.h"
#include "tests/support/messages.h"
#include "tests/support/model.h"

namespace farpoint::test {
namespace {

class Asker {
 public:
  Asker(const Backend& backend, std::string tree, const Space& space, Random& random)
      : backend_(backend), tree_(std::move(tree)), metric_(space), random_(random) {}

  absl::StatusOr<Answered> Nearest() {
    auto request = NewRequest<v1::NearestRequest>();
    request.set_k(RandomK());
    const std::vector<std::string> queries = AddQueries(*request.mutable_queries());
    ASSIGN_OR_RETURN(const auto reply, backend_.Nearest(request));
    return CheckNeighbors(request, reply, queries, request.k(), kInfinity);
  }

  absl::StatusOr<Answered> Within() {
    auto request = NewRequest<v1::WithinRequest>();
    request.set_radius(RandomDistance());
    const std::vector<std::string> queries = AddQueries(*request.mutable_queries());
    ASSIGN_OR_RETURN(const auto reply, backend_.Within(request));
    return CheckNeighbors(request, reply, queries, kAll, request.radius());
  }

  absl::StatusOr<Answered> Prefix() {
    auto request = NewRequest<v1::PrefixRequest>();
    request.set_k(RandomK());
    ASSIGN_OR_RETURN(const auto reply, backend_.Prefix(request));
    return Answered{reply.version(), [=, metric = metric_](const ModelTree& tree) {
                      EXPECT_EQ(StepsOf(reply.order()),
                                ScanOrder(metric, tree.Matching(request.filter()), request.k()));
                    }};
  }

  absl::StatusOr<Answered> KCenter() {
    auto request = NewRequest<v1::KCenterRequest>();
    request.set_k(RandomK());
    ASSIGN_OR_RETURN(const auto reply, backend_.KCenter(request));
    return Answered{reply.version(), [=, metric = metric_](const ModelTree& tree) {
                      const std::vector<Step> centers =
                          ScanOrder(metric, tree.Matching(request.filter()), request.k());
                      EXPECT_EQ(StepsOf(reply.centers()), centers);
                      EXPECT_EQ(
                          reply.radius(),
                          ScanCoveringRadius(metric, tree.Matching(request.filter()), centers));
                      EXPECT_EQ(reply.lower_bound(), reply.radius() / 2);
                    }};
  }

  absl::StatusOr<Answered> Net() {
    auto request = NewRequest<v1::NetRequest>();
    request.set_radius(RandomDistance() / 2);
    ASSIGN_OR_RETURN(const auto reply, backend_.Net(request));
    return Answered{
        reply.version(), [=, metric = metric_](const ModelTree& tree) {
          std::vector<Step> net = ScanOrder(metric, tree.Matching(request.filter()),
                                            reply.order().insertion_distances_size() + 1);
          std::erase_if(
              net, [&](const Step& step) { return step.insertion_distance <= request.radius(); });
          EXPECT_EQ(StepsOf(reply.order()), net);
        }};
  }

  absl::StatusOr<Answered> Scan() {
    const auto request = NewRequest<v1::ScanPointsRequest>();
    ASSIGN_OR_RETURN(const auto reply, backend_.ScanPoints(request));
    return Answered{reply.version(), [=](const ModelTree& tree) {
                      std::vector<std::string> ids;
                      for (const auto& [id, point] : tree.Matching(request.filter()))
                        ids.push_back(id);
                      EXPECT_EQ(IdsOf(reply.ids()), ids);
                    }};
  }

 private:
  template <typename Request>
  Request NewRequest() const {
    Request request;
    request.set_tree(tree_);
    *request.mutable_filter() = RandomFilter(metric_.space(), random_);
    return request;
  }

  uint32_t RandomK() { return 1 + Below(random_, 30); }
  std::string RandomPoint() {
    return PointOf(metric_, RandomValue(metric_.space(), kShapes[Below(random_, 2)], random_));
  }
  double RandomDistance() {
    const std::string from = RandomPoint();
    return metric_.Distance(from, RandomPoint());
  }

  std::vector<std::string> AddQueries(v1::Points& points) {
    std::vector<std::string> queries(1 + Below(random_, 4));
    for (std::string& query : queries)
      PutValue(metric_.ValueOf(query = RandomPoint()), metric_.space(), points);
    return queries;
  }

  Answered CheckNeighbors(const auto& request, const auto& reply,
                          const std::vector<std::string>& queries, size_t k, double radius) const {
    return {reply.version(), [=, metric = metric_](const ModelTree& tree) {
              EXPECT_TRUE(std::ranges::is_sorted(reply.neighbors().queries()));
              for (uint32_t query = 0; query < queries.size(); ++query) {
                EXPECT_EQ(HitsOf(reply.neighbors(), query),
                          ScanNearest(metric, tree.Matching(request.filter()), queries[query], k,
                                      radius));
              }
            }};
  }

  const Backend& backend_;
  std::string tree_;
  Metric metric_;
  Random& random_;
};

constexpr std::array kKinds{&Asker::Nearest, &Asker::Within, &Asker::Prefix,
                            &Asker::KCenter, &Asker::Net,    &Asker::Scan};

}  // namespace

absl::StatusOr<Answered> AskRandomQuery(const Backend& backend, const std::string& tree,
                                        const Space& space, Random& random) {
  return (Asker(backend, tree, space, random).*kKinds[Below(random, kKinds.size())])();
}

void ExpectQueriesAgree(const Backend& backend, const Model& model, Random& random) {
  for (const auto& [name, tree] : model) {
    for (int query = 0; query < 2; ++query) {
      const Answered answered = Ok(AskRandomQuery(backend, name, tree.space, random));
      EXPECT_EQ(answered.version, tree.version);
      answered.check(tree);
    }
  }
}

}  // namespace farpoint::test
