// The one header that a program needs for the library farpoint::client.
#pragma once

#include "client/client.h"
