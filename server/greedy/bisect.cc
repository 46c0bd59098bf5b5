#include "server/greedy/bisect.h"

#include <algorithm>
#include <utility>

#include "server/column/prefetch.h"

namespace farpoint {
namespace {

// The points of a cell lie all over memory, so each is fetched this many turns before its own.
constexpr size_t kAhead = 4;
// The processor fetches the rest of a longer point by itself.
constexpr size_t kBytesAhead = 512;

struct Member {
  Position position;
  double distance;      // To the site.
  double new_distance;  // To the site being inserted.

  double Pull() const { return new_distance - distance; }
};

struct Cell {
  uint32_t site;
  std::span<Member> members;
};

}  // namespace

void Bisect(Meter& meter, const Forest& forest, uint32_t site, std::span<const Position> points,
            size_t bucket, std::vector<Insertion>& insertions) {
  std::vector<Member> all;
  all.reserve(points.size());
  for (const Position position : points) {
    all.push_back(
        {position, meter.Distance(forest.point(insertions[site].row), forest.point(position)), 0});
  }
  const auto nearer = [&](const Member& a, const Member& b) {
    if (a.distance != b.distance) return a.distance < b.distance;
    return forest.id(a.position) > forest.id(b.position);
  };

  std::vector<Cell> cells{{site, all}};
  while (!cells.empty() && !meter.ShouldStop()) {
    const Cell cell = cells.back();
    cells.pop_back();
    if (cell.members.size() <= bucket) {
      std::sort(cell.members.rbegin(), cell.members.rend(), nearer);
      for (const Member& member : cell.members)
        insertions.push_back({member.position, cell.site, member.distance});
      continue;
    }
    std::swap(cell.members.front(), *std::ranges::max_element(cell.members, nearer));
    const Member farthest = cell.members.front();
    const std::span<Member> rest = cell.members.subspan(1);
    const auto fresh = static_cast<uint32_t>(insertions.size());
    insertions.push_back({farthest.position, cell.site, farthest.distance});

    size_t moving = 0;
    for (size_t i = 0; i < rest.size(); ++i) {
      if (i + kAhead < rest.size()) {
        const Point later = forest.point(rest[i + kAhead].position);
        Prefetch(later.data(), std::min(later.size(), kBytesAhead));
      }
      Member& member = rest[i];
      member.new_distance =
          meter.Distance(forest.point(farthest.position), forest.point(member.position));
      if (member.Pull() < 0) ++moving;
    }
    moving = std::clamp(moving, rest.size() / 4, rest.size() - rest.size() / 4);
    std::ranges::nth_element(rest, rest.begin() + static_cast<ptrdiff_t>(moving), {},
                             &Member::Pull);
    for (Member& member : rest.first(moving)) member.distance = member.new_distance;
    cells.push_back({cell.site, rest.subspan(moving)});
    cells.push_back({fresh, rest.first(moving)});
  }
}

GreedyTree BuildBallTree(Meter& meter, const Forest& forest, size_t bucket) {
  const Position root = forest.SmallestId();
  std::vector<Position> others = forest.PresentPositions();
  std::erase(others, root);
  std::vector<Insertion> insertions{{root, 0, kInfinity}};
  Bisect(meter, forest, 0, others, bucket, insertions);
  GreedyTree tree = LayOut(insertions);
  for (Row& row : tree.rows) row = forest.row(row);
  // Each node is a cell, and was split at its farthest point.
  std::copy(tree.insertion_distances.begin() + 1, tree.insertion_distances.end(),
            tree.radii.begin() + 1);
  // An exact prefix of 1 marks a tree as refined. Compacting a large one would only build it again.
  tree.guarantee = {kInfinity, tree.size() > kSmallTreeSize ? 1U : 0U};
  return tree;
}

}  // namespace farpoint
