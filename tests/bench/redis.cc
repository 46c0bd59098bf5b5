#include "tests/bench/redis.h"

#include <fmt/format.h>
#include <hiredis/hiredis.h>
#include <poll.h>

#include <memory>
#include <vector>

#include "tests/bench/harness.h"
#include "tests/bench/remote.h"

namespace farpoint::bench {

namespace {

class RedisConnection {
 public:
  explicit RedisConnection(int port) : context_(redisConnect("127.0.0.1", port), redisFree) {
    Require(context_ && context_->err == 0, "Redis takes a connection");
  }

  int descriptor() const { return context_->fd; }

  void SendGeoAdd(std::span<const Fleet::Move> moves) {
    std::string command = "GEOADD fleet";
    for (const auto& [id, latitude, longitude] : moves)
      command += fmt::format(" {} {} {}", longitude, latitude, id);
    redisAppendCommand(context_.get(), command.c_str());
    for (int done = 0; done == 0;)
      Require(redisBufferWrite(context_.get(), &done) == REDIS_OK, "Redis takes a command");
  }

  // Returns how many members were new.
  int64_t ReadReply() {
    void* read = nullptr;
    redisGetReply(context_.get(), &read);
    const std::unique_ptr<redisReply, decltype(&freeReplyObject)> reply(
        static_cast<redisReply*>(read), freeReplyObject);
    Require(reply && reply->type == REDIS_REPLY_INTEGER, "GEOADD succeeds");
    return reply->integer;
  }

 private:
  std::unique_ptr<redisContext, decltype(&redisFree)> context_;
};

}  // namespace

Redis::Redis(Fleet& fleet)
    : fleet_(fleet),
      port_(FreePort()),
      server_({"redis-server", "--bind", "127.0.0.1", "--port", std::to_string(port_), "--dir",
               folder_.path(), "--save", "", "--appendonly", "yes", "--appendfsync", "always"},
              folder_.path() / "log") {
  server_.AwaitOutput("(Ready) to accept");
  RedisConnection connection(port_);
  for (uint64_t id = 0; id < fleet.size();) {
    std::vector<Fleet::Move> moves;
    while (moves.size() < 1000 && id < fleet.size()) moves.push_back(fleet.MoveOf(id++));
    connection.SendGeoAdd(moves);
    Require(connection.ReadReply() == std::ssize(moves), "Redis stores the fleet");
  }
}

double Redis::Move(size_t connections, const GoesOn& goes_on) {
  std::vector<RedisConnection> open;
  std::vector<pollfd> waits;
  while (open.size() < connections)
    waits.push_back({open.emplace_back(port_).descriptor(), POLLIN});
  size_t acknowledged = 0;
  const double seconds = Seconds([&] {
    for (RedisConnection& connection : open) connection.SendGeoAdd(std::array{fleet_.NextMove()});
    for (size_t in_flight = connections; in_flight > 0;) {
      const bool sends = goes_on(acknowledged);
      poll(waits.data(), waits.size(), -1);
      for (size_t index = 0; index < connections; ++index) {
        if (waits[index].revents == 0) continue;
        open[index].ReadReply();
        ++acknowledged;
        if (sends) open[index].SendGeoAdd(std::array{fleet_.NextMove()});
        in_flight -= sends ? 0 : 1;
      }
    }
  });
  return static_cast<double>(acknowledged) / seconds;
}

}  // namespace farpoint::bench
