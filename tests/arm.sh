# shellcheck shell=bash
# The tests of the algorithms on 64-bit ARM, under qemu. `./dev test --arm` sources it.

ARM_LIBRARIES=(libabsl-dev libfmt-dev libgmock-dev libhwy-dev libtbb-dev libutf8proc-dev)
ARM_ROOT=$PWD/.cache/arm/root
ARM_LIB=$ARM_ROOT/usr/lib/aarch64-linux-gnu

# Installing arm64 packages could replace the host's own. So apt downloads them from the host's
# sources with a state of its own, in which nothing is installed, and they are only unpacked.
unpack_arm_libraries() {
  local wanted state=$PWD/.cache/arm/apt package
  wanted="$(aarch64-linux-gnu-g++ -dumpversion) ${ARM_LIBRARIES[*]}"
  [[ $(cat "$ARM_ROOT/unpacked" 2> /dev/null) != "$wanted" ]] || return 0
  echo "dev: unpacking ${ARM_LIBRARIES[*]} for arm64 into .cache/arm" >&2
  rm -rf .cache/arm
  mkdir -p "$state"/{lists,archives}/partial "$ARM_ROOT"
  touch "$state/status"
  cat > "$state/apt.conf" << END
#clear APT::Architectures;
#clear APT::Update;
APT::Architecture "arm64";
APT::Architectures { "arm64"; };
Dir::State "$state";
Dir::State::status "$state/status";
Dir::Cache "$state";
END
  apt-get -c "$state/apt.conf" update -qq
  apt-get -c "$state/apt.conf" install -qq --download-only --no-install-recommends \
    "${ARM_LIBRARIES[@]}" > /dev/null
  for package in "$state"/archives/*.deb; do
    case ${package##*/} in
      libc6_* | libgcc-* | libstdc++*) ;; # The cross compiler brings its own.
      *) dpkg-deb --extract "$package" "$ARM_ROOT" ;;
    esac
  done
  rm -r "$state"
  echo "$wanted" > "$ARM_ROOT/unpacked"
}

unpack_arm_libraries
# The Cortex-A72 has NEON and little more, and qemu emulates it faster than a processor with SVE.
PKG_CONFIG_LIBDIR=$ARM_LIB/pkgconfig PKG_CONFIG_SYSROOT_DIR=$ARM_ROOT configure build/arm \
  -DFARPOINT_CORE_ONLY=ON -DFARPOINT_TESTS=ON \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
  -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_FIND_ROOT_PATH="$ARM_ROOT" -DCMAKE_FIND_ROOT_PATH_MODE_PACKAGE=ONLY \
  -DCMAKE_EXE_LINKER_FLAGS="-Wl,-rpath-link,$ARM_LIB" \
  -DCMAKE_CROSSCOMPILING_EMULATOR="qemu-aarch64;-cpu;cortex-a72;-L;/usr/aarch64-linux-gnu;-E;LD_LIBRARY_PATH=$ARM_LIB"
compile build/arm core_test
ctest --test-dir build/arm -j "$JOBS" --output-on-failure --no-tests=error
