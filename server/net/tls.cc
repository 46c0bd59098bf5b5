#include "server/net/tls.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <memory>

#include "base/errors.h"
#include "base/files.h"

namespace farpoint {
namespace {

absl::Status Refuse(std::string_view flag, const std::string& path, std::string_view wanted) {
  ERR_clear_error();
  const absl::Status readable = ReadFile(path).status();
  return Annotate(
      readable.ok() ? Error(kInvalidField, fmt::format("{} is not {}", path, wanted)) : readable,
      flag);
}

}  // namespace

absl::Status CheckTls(const TlsSettings& tls) {
  if (tls.certificate.empty() && tls.key.empty() && tls.client_ca.empty()) return absl::OkStatus();
  if (tls.certificate.empty() || tls.key.empty())
    return Error(kInvalidField, "TLS needs both --tls-cert and --tls-key");
  const std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context(SSL_CTX_new(TLS_server_method()),
                                                                  SSL_CTX_free);
  SSL_CTX_set_default_passwd_cb(context.get(), [](char*, int, int, void*) { return 0; });
  if (SSL_CTX_use_certificate_chain_file(context.get(), tls.certificate.c_str()) != 1) {
    return Refuse("--tls-cert", tls.certificate, "a certificate in PEM");
  }
  if (SSL_CTX_use_PrivateKey_file(context.get(), tls.key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context.get()) != 1) {
    return Refuse("--tls-key", tls.key,
                  "the private key of --tls-cert, in PEM and without a password");
  }
  if (!tls.client_ca.empty() &&
      SSL_CTX_load_verify_file(context.get(), tls.client_ca.c_str()) != 1) {
    return Refuse("--tls-client-ca", tls.client_ca, "a certificate in PEM");
  }
  return absl::OkStatus();
}

}  // namespace farpoint
