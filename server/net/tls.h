#pragma once

#include <string>

#include "absl/status/status.h"

namespace farpoint {

// The PEM files of a port. With no certificate there is no TLS.
struct TlsSettings {
  std::string certificate;
  std::string key;
  std::string client_ca;  // If set, callers need a certificate that it signed.
};

// Loads the files as a server would, and names the flag of the first that is unusable.
absl::Status CheckTls(const TlsSettings& tls);

}  // namespace farpoint
