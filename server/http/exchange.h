// One HTTP request and its reply, apart from the library that carries them.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace farpoint {

// All of a request but its body.
struct HttpHead {
  std::string method;
  std::string path;
  std::map<std::string, std::string> headers;  // By their names in lower case.

  // Empty if it is absent.
  std::string Header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
  }
};

struct HttpReply {
  int status = 200;
  std::string type;
  std::string body;
  std::vector<std::pair<std::string, std::string>> headers;
  // Whether more of the body follows, for as long as the caller cares to wait. Of the later
  // replies, only this and the body count.
  bool has_more = false;
};

// Any thread may call it.
using SendReply = std::function<void(HttpReply)>;

// Answers one request. One thread calls it for all connections, so it must not block.
class Exchange {
 public:
  virtual ~Exchange() = default;

  // Whether to answer at once, and close the connection rather than read the body.
  virtual bool SkipsBody() const { return false; }
  // Takes the next bytes of the body. Returns false to close the connection.
  virtual bool AddBody(std::string_view bytes) = 0;
  // Leads to one SendReply, until which the exchange lives. It is called after the body, and again
  // once a reply that has more is sent.
  virtual void Proceed() = 0;
  // Called a few times a second while a reply is due.
  virtual void Poll(bool /*has_caller_left*/) {}
  // Whether it counts against the gate's limits. Otherwise its connection may be closed for
  // another.
  virtual bool IsAdmitted() const { return false; }
};

}  // namespace farpoint
