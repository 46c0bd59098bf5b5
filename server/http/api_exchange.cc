#include "server/http/api_exchange.h"

#include <chrono>
#include <optional>
#include <utility>

#include "absl/strings/numbers.h"
#include "base/errors.h"
#include "server/api/json.h"
#include "server/http/request_body.h"

namespace farpoint {

namespace {

// Reads a body that it may refuse, up to twice the limit. Otherwise its sender might not see the
// reply.
class BoundedExchange : public Exchange {
 public:
  BoundedExchange(const HttpHead& head, size_t limit) : left_(2 * limit) {
    if (!absl::SimpleAtoi(head.Header("content-length"), &announced_)) announced_ = 0;
    is_too_long_ = announced_ > left_;
  }

  bool SkipsBody() const override { return is_too_long_; }
  bool AddBody(std::string_view bytes) override {
    return std::exchange(left_, left_ - bytes.size()) >= bytes.size();
  }

 protected:
  // The size of the body, or 0 if it comes in chunks.
  size_t announced() const { return announced_; }

 private:
  size_t left_;
  size_t announced_ = 0;
  bool is_too_long_;
};

class FixedExchange final : public BoundedExchange {
 public:
  FixedExchange(HttpReply reply, const HttpHead& head, size_t limit, SendReply send)
      : BoundedExchange(head, limit),
        reply_(std::move(reply)),
        send_(std::move(send)),
        is_awaited_(head.headers.contains("expect")) {}

  bool SkipsBody() const override { return is_awaited_ || BoundedExchange::SkipsBody(); }
  void Proceed() override { send_(std::move(reply_)); }

 private:
  HttpReply reply_;
  const SendReply send_;
  const bool is_awaited_;  // Whether the caller waits for leave to send its body.
};

// Gathers a request, and only then takes it to the gate. So a slow sender holds no permit.
class GatedExchange : public BoundedExchange {
 public:
  GatedExchange(HttpServices& services, const Method& method, HttpHead head, SendReply send)
      : BoundedExchange(head, services.max_message_size),
        services_(services),
        method_(method),
        head_(std::move(head)),
        send_(std::move(send)),
        body_(services.gate, services.max_message_size),
        refusal_(CheckLimit("the size of the request", announced(), "max-message-size",
                            services.max_message_size)) {}

  bool AddBody(std::string_view bytes) override {
    if (refusal_.ok()) refusal_ = body_.Append(bytes);
    return BoundedExchange::AddBody(bytes);
  }
  // A write goes on without its caller.
  void Poll(bool has_caller_left) override {
    if (has_caller_left && method_.needs == Permission::kRead) is_unwanted_ = true;
  }
  bool IsAdmitted() const override { return permit_ != nullptr; }

 protected:
  // Sends the refusal, if there is one, and otherwise returns true.
  bool Admit() {
    if (refusal_.ok()) refusal_ = TryAdmit();
    if (!refusal_.ok()) send_(ErrorReply(refusal_));
    return refusal_.ok();
  }

  absl::Status CheckStop() const {
    if (services_.is_stopping) return absl::CancelledError("the server is shutting down");
    if (is_unwanted_) return absl::CancelledError("the caller left");
    return std::chrono::steady_clock::now() - start_ < timeout_
               ? absl::OkStatus()
               : absl::DeadlineExceededError("the Farpoint-Timeout passed");
  }

  // Returns the body as JSON.
  absl::StatusOr<std::string_view> DecodeBody() {
    RETURN_IF_ERROR(body_.Decode(head_.Header("content-encoding")));
    return body_.text();
  }

  HttpServices& services() const { return services_; }
  const Gate::Permit& permit() const { return *permit_; }
  // The exchange may be gone before a call of it returns, so callers take a copy.
  SendReply sender() const { return send_; }

 private:
  absl::Status TryAdmit() {
    double seconds = method_.is_watch ? kInfinity : 600;
    if (const std::string given = head_.Header("farpoint-timeout");
        head_.headers.contains("farpoint-timeout") &&
        (!absl::SimpleAtod(given, &seconds) || !(seconds > 0)))
      return InvalidField("Farpoint-Timeout", Quote(given),
                          "it must be a number of seconds above 0");
    timeout_ = std::chrono::duration<double>(seconds);
    start_ = std::chrono::steady_clock::now();
    ASSIGN_OR_RETURN(Gate::Permit permit,
                     services_.gate.Admit(method_, head_.Header("authorization")));
    permit_ = std::make_unique<Gate::Permit>(std::move(permit));
    return absl::OkStatus();
  }

  HttpServices& services_;
  const Method& method_;
  const HttpHead head_;
  const SendReply send_;
  RequestBody body_;
  absl::Status refusal_;
  std::unique_ptr<Gate::Permit> permit_;
  std::chrono::steady_clock::time_point start_;
  std::chrono::duration<double> timeout_{};
  std::atomic<bool> is_unwanted_ = false;
};

class CallExchange final : public GatedExchange {
 public:
  CallExchange(HttpServices& services, const JsonMethod& method, HttpHead head, SendReply send)
      : GatedExchange(services, method.method, std::move(head), std::move(send)), method_(method) {}

  void Proceed() override {
    if (!Admit()) return;
    services().call_workers.Post([this, send = sender()] {
      absl::StatusOr<std::string> body = Serve();
      send(body.ok() ? HttpReply{.type = method_.type, .body = *std::move(body)}
                     : ErrorReply(body.status()));
    });
  }

 private:
  absl::StatusOr<std::string> Serve() {
    ASSIGN_OR_RETURN(const std::string_view json, DecodeBody());
    return method_.serve(permit(), {[this] { return CheckStop(); }}, json, reply_memory_);
  }

  const JsonMethod& method_;
  Reservation reply_memory_;
};

// Sends one line of JSON for each chunk. An error after the first is the last line.
class WatchExchange final : public GatedExchange {
 public:
  using GatedExchange::GatedExchange;

  void Proceed() override {
    if (has_started_) return driver_->AskForNext();
    if (!Admit()) return;
    services().watch_workers.Post([this, send = sender()] {
      if (const absl::Status started = Start(); !started.ok()) send(ErrorReply(started));
    });
  }

  void Poll(bool has_caller_left) override {
    GatedExchange::Poll(has_caller_left);
    if (has_started_ && !CheckStop().ok()) driver_->Wake();
  }

 private:
  absl::Status Start() {
    ASSIGN_OR_RETURN(const std::string_view json, DecodeBody());
    v1::WatchRequest request;
    ASSIGN_OR_RETURN(room_, ParseJsonRequest(permit(), json, request));
    const auto deliver = [send = sender()](const absl::StatusOr<v1::WatchResponse>& chunk) {
      send(chunk.ok() ? HttpReply{.type = "application/x-ndjson",
                                  .body = ToJson(*chunk) + "\n",
                                  .has_more = true}
                      : ErrorReply(chunk.status()));
    };
    driver_ = std::make_unique<WatchDriver>(
        services().watch_workers, permit(), std::move(request), [this] { return CheckStop(); },
        deliver);
    has_started_ = true;
    driver_->AskForNext();
    return absl::OkStatus();
  }

  Reservation room_;
  std::unique_ptr<WatchDriver> driver_;
  std::atomic<bool> has_started_ = false;  // Whether there is a driver.
};

}  // namespace

HttpReply ErrorReply(const absl::Status& status) {
  HttpReply reply{HttpStatusOf(status), kJsonType, ErrorJson(status) + "\n"};
  if (absl::IsUnauthenticated(status)) reply.headers = {{"WWW-Authenticate", "Bearer"}};
  return reply;
}

std::unique_ptr<Exchange> NewFixedExchange(HttpReply reply, const HttpHead& head,
                                           size_t max_body_size, SendReply send) {
  return std::make_unique<FixedExchange>(std::move(reply), head, max_body_size, std::move(send));
}

std::unique_ptr<Exchange> NewCallExchange(HttpServices& services, const JsonMethod& method,
                                          HttpHead head, SendReply send) {
  return std::make_unique<CallExchange>(services, method, std::move(head), std::move(send));
}

std::unique_ptr<Exchange> NewWatchExchange(HttpServices& services, const Method& method,
                                           HttpHead head, SendReply send) {
  return std::make_unique<WatchExchange>(services, method, std::move(head), std::move(send));
}

}  // namespace farpoint
