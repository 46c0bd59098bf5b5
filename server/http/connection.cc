#include "server/http/connection.h"

#include <microhttpd.h>

#include <algorithm>

#include "absl/strings/ascii.h"

namespace farpoint {

HttpConnection::HttpConnection(MHD_Connection* handle, unsigned timeout_seconds)
    : handle_(handle),
      socket_(MHD_get_connection_info(handle, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd),
      timeout_seconds_(timeout_seconds) {}

void HttpConnection::Begin(const char* method, const char* path, const NewExchange& new_exchange) {
  HttpHead head{method, path};
  const auto add = [](void* target, MHD_ValueKind, const char* name, const char* value) {
    static_cast<HttpHead*>(target)->headers.emplace(
        absl::AsciiStrToLower(name), absl::StripAsciiWhitespace(absl::NullSafeStringView(value)));
    return MHD_YES;
  };
  MHD_get_connection_values(handle_, MHD_HEADER_KIND, add, &head);
  deadline_ = Clock::now() + std::chrono::seconds(timeout_seconds_);
  exchange_ = new_exchange(std::move(head));
  if (exchange_->SkipsBody()) Suspend();
}

bool HttpConnection::Continue(std::string_view body) {
  if (reply_) return QueueReply(*reply_);
  if (body.empty()) {
    Suspend();
    return true;
  }
  // A quick start buys no time for a slow end.
  const Clock::time_point latest = Clock::now() + std::chrono::seconds(timeout_seconds_);
  deadline_ = std::min(deadline_.value_or(latest) + TimeFor(body.size()), latest);
  return exchange_->AddBody(body);
}

void HttpConnection::End() {
  exchange_.reset();
  deadline_.reset();
  reply_.reset();
  MHD_set_connection_option(handle_, MHD_CONNECTION_OPTION_TIMEOUT, timeout_seconds_);
}

HttpConnection::Clock::duration HttpConnection::TimeFor(size_t bytes) const {
  const std::chrono::duration<double> time(timeout_seconds_ * static_cast<double>(bytes) /
                                           (1 << 20));
  return std::chrono::duration_cast<Clock::duration>(time);
}

void HttpConnection::Suspend() {
  deadline_.reset();
  is_suspended_ = true;
  MHD_suspend_connection(handle_);
  exchange_->Proceed();
}

void HttpConnection::Resume(HttpReply reply) {
  reply_ = std::move(reply);
  sent_ = 0;
  is_suspended_ = false;
  MHD_resume_connection(handle_);
}

bool HttpConnection::QueueReply(HttpReply& reply) {
  constexpr size_t kBufferBytes = 4096;
  const auto read = [](void* self, uint64_t /*offset*/, char* buffer, size_t room) {
    return static_cast<HttpConnection*>(self)->ReadPiece(buffer, room);
  };
  const std::unique_ptr<MHD_Response, decltype(&MHD_destroy_response)> response(
      reply.has_more
          ? MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, kBufferBytes, read, this, nullptr)
          : MHD_create_response_from_buffer(reply.body.size(), reply.body.data(),
                                            MHD_RESPMEM_PERSISTENT),
      MHD_destroy_response);
  if (!response) return false;
  if (reply.has_more) {
    MHD_set_connection_option(handle_, MHD_CONNECTION_OPTION_TIMEOUT, 0U);
  } else {
    deadline_ = Clock::now() + std::chrono::seconds(timeout_seconds_) + TimeFor(reply.body.size());
  }
  reply.headers.insert(
      reply.headers.end(),
      {{"Content-Type", reply.type},
       {"Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"},
       {"X-Content-Type-Options", "nosniff"},
       {"Cache-Control", "no-store"}});
  for (const auto& [name, value] : reply.headers)
    MHD_add_response_header(response.get(), name.c_str(), value.c_str());
  return MHD_queue_response(handle_, reply.status, response.get()) == MHD_YES;
}

ssize_t HttpConnection::ReadPiece(char* buffer, size_t room) {
  if (!reply_) return 0;
  if (const size_t count = reply_->body.copy(buffer, room, sent_); count > 0) {
    sent_ += count;
    return static_cast<ssize_t>(count);
  }
  if (!reply_->has_more) return MHD_CONTENT_READER_END_OF_STREAM;
  reply_.reset();
  Suspend();
  return 0;
}

}  // namespace farpoint
