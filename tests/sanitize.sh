# shellcheck shell=bash
# The tests under sanitizers, and the fuzzers. `./dev test --sanitize [--short]` sources it.

# sanitized FOLDER SANITIZERS [TARGET...]
# Instrumented SIMD code compiles slowly. So ASan takes only AVX2 where that runs, and TSan no vectors.
sanitized() {
  local targets="'-DHWY_BROKEN_TARGETS=HWY_SSE4|HWY_AVX3|HWY_AVX3_DL'"
  ! grep -qw avx2 /proc/cpuinfo || targets="-march=haswell -maes -DHWY_COMPILE_ONLY_STATIC"
  [[ $2 != thread ]] || targets=-DHWY_COMPILE_ONLY_SCALAR
  CC=clang-19 CXX=clang++-19 configure "$1" -DFARPOINT_TESTS=ON -DFARPOINT_SANITIZE="$2" \
    -DCMAKE_CXX_FLAGS_RELEASE="-O1 -DNDEBUG $targets" -DFARPOINT_UNOPTIMIZED="${unoptimized:-}"
  compile "$1" "${@:3}"
}

# fuzz RUNS NAME [SEEDS]: the same inputs each time.
# It looks for leaks once, at its exit. Any input that grows a cache would otherwise start a search.
fuzz() {
  local corpus
  corpus=$(mktemp -d)
  "build/asan/tests/fuzz/$2" -seed=1 -runs="$1" -max_len=2048 -timeout=60 -verbosity=0 \
    -detect_leaks=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix=build/asan/ \
    "$corpus" "${@:3}"
  rm -r "$corpus"
}

fuzz_all() {
  fuzz "$1" request_fuzz
  fuzz "$1" segment_fuzz
  fuzz "$1" reader_fuzz tests/fuzz/files
}

# check FOLDER [CTEST FLAG...]
check() {
  ctest --test-dir "$@" -j "$JOBS" --output-on-failure --no-tests=error
}

if [[ ${1:-} == --short ]]; then
  # Only the fuzzers run these, for less time than optimizing them would take.
  unoptimized='farpoint_formats;farpoint_proto;farpoint_storage;server_index;server_api'
  sanitized build/asan address,undefined,fuzzer-no-link core_test fuzzers
  # The tests that follow take one core, so this build goes on beside them.
  sanitized build/tsan thread thread_test &
  build/asan/tests/core_test --gtest_brief=1 \
    --gtest_filter='*Exact*/*_3_x_f32:*Exact*/angular_24*:Damaged*:*LazyOrder*/angular*'
  fuzz_all 10000
  wait $!
  build/tsan/tests/thread_test --gtest_brief=1
else
  sanitized build/asan address,undefined,fuzzer-no-link
  check build/asan
  FARPOINT_TEST_BIN=$PWD/build/asan/bin end_to_end -m 'not slow'
  fuzz_all 200000
  sanitized build/tsan thread thread_test api_test
  build/tsan/tests/thread_test --gtest_brief=1
  # RocksDB is not instrumented, and its locks are invisible.
  TSAN_OPTIONS=ignore_noninstrumented_modules=1:suppressions=$PWD/tests/tsan.supp \
    check build/tsan -L api_test
fi
