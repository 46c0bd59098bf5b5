#pragma once

#include <grpcpp/channel.h>
#include <grpcpp/security/credentials.h>

#include <chrono>
#include <memory>
#include <string>

#include "farpoint/v1/service.grpc.pb.h"

namespace farpoint {

// A channel to one of a Client's servers. After some failures, another takes its place. Immutable.
class Link {
 public:
  Link(std::string address, std::shared_ptr<grpc::ChannelCredentials> credentials)
      : Link(std::move(address), std::move(credentials), 0, kLeastPatience) {}

  const std::shared_ptr<grpc::Channel>& channel() const { return channel_; }
  v1::FarpointService::Stub& stub() const { return *stub_; }

  // The link for the attempts after one that found the server unavailable, or null for this one.
  //
  // A name is looked up again, and each of its addresses gets a turn: gRPC would stay with the
  // first that it can connect to. A ping that timed out may have waited behind an upload on a slow
  // link, so the next one gets longer, until the server cannot be reached at all.
  std::shared_ptr<const Link> After(const grpc::Status& failure) const;

  // Whether a call failed by a ping that timed out, and the next link will wait longer.
  bool WasImpatient(const grpc::Status& failure) const;

 private:
  static constexpr std::chrono::milliseconds kLeastPatience{5000};
  static constexpr std::chrono::milliseconds kMostPatience = 64 * kLeastPatience;

  Link(std::string address, std::shared_ptr<grpc::ChannelCredentials> credentials, size_t turn,
       std::chrono::milliseconds patience);

  const std::string address_;
  const std::shared_ptr<grpc::ChannelCredentials> credentials_;
  const size_t turn_;  // 0 leaves the name to gRPC, and the next ones take its addresses in order.
  const std::chrono::milliseconds patience_;  // With a ping.
  std::shared_ptr<grpc::Channel> channel_;
  std::unique_ptr<v1::FarpointService::Stub> stub_;
};

}  // namespace farpoint
