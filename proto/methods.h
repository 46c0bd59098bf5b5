#pragma once

// The methods of service.proto that take one request and end by themselves, for
// the code that treats them all alike.
// Each is passed to UNARY or to STREAMED, by the kind of its reply.
// clang-format off
#define FARPOINT_API_METHODS(UNARY, STREAMED) \
  UNARY(UpsertPoints) \
  UNARY(UpdatePoints) \
  UNARY(DeletePoints) \
  FARPOINT_TREE_AND_READ_METHODS(UNARY, STREAMED)

#define FARPOINT_TREE_AND_READ_METHODS(UNARY, STREAMED) \
  UNARY(CreateTree) \
  UNARY(GetTree) \
  UNARY(ListTrees) \
  UNARY(DeleteTree) \
  UNARY(CompactTree) \
  UNARY(MergeTrees) \
  UNARY(VerifyTree) \
  UNARY(GetServer) \
  UNARY(CreateBackup) \
  STREAMED(GetPoints) \
  STREAMED(ScanPoints) \
  STREAMED(Nearest) \
  STREAMED(Within) \
  STREAMED(Farthest) \
  UNARY(Hausdorff) \
  STREAMED(Prefix) \
  STREAMED(Net) \
  STREAMED(KCenter) \
  STREAMED(Assign) \
  STREAMED(Coverage)
// clang-format on
