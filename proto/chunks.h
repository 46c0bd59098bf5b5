#pragma once

#include <algorithm>

#include "farpoint/v1/points.pb.h"

namespace farpoint {

// Appends a chunk to the reply that is merged from those before it.
void JoinChunk(const auto& chunk, auto& reply) {
  // The last chunk has the radius, and merging would ignore a 0.
  if constexpr (requires { reply.radius(); }) reply.clear_radius();
  if constexpr (requires { reply.lower_bound(); }) reply.clear_lower_bound();
  reply.MergeFrom(chunk);
}

// Leaves one column for each tag, in a reply that was merged from its chunks.
inline void JoinTags(google::protobuf::RepeatedPtrField<v1::TagColumn>& tags) {
  int keys = 0;
  for (v1::TagColumn& tag : tags) {
    const auto first = std::ranges::find(tags, tag.key(), &v1::TagColumn::key);
    if (&*first == &tag) {
      ++keys;
    } else {
      first->mutable_values()->MergeFrom(tag.values());
    }
  }
  tags.DeleteSubrange(keys, tags.size() - keys);  // Every chunk has the keys of the first.
}

void JoinTags(auto& reply) {
  if constexpr (requires { reply.tags(); }) JoinTags(*reply.mutable_tags());
  if constexpr (requires { reply.neighbors(); })
    JoinTags(*reply.mutable_neighbors()->mutable_tags());
  if constexpr (requires { reply.order(); }) JoinTags(*reply.mutable_order()->mutable_tags());
  if constexpr (requires { reply.centers(); }) JoinTags(*reply.mutable_centers()->mutable_tags());
}

}  // namespace farpoint
