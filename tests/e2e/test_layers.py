"""The build's check that includes point down the layers."""
import subprocess

import pytest

from harness import ROOT


def check(folder, include):
    (folder / "tree.h").write_text(f'#include <vector>\n#include "{include}"\n')
    return subprocess.run(["cmake", f"-DFOLDER={folder}", "-DALLOWED=greedy;metric;base", "-P",
                           ROOT / "server/check_includes.cmake"], capture_output=True, text=True)


@pytest.mark.parametrize("include", ["server/metric/meter.h", "base/errors.h", "absl/hash/hash.h"])
def test_a_lower_layer_or_a_library_may_be_included(tmp_path, include):
    assert check(tmp_path, include).returncode == 0


@pytest.mark.parametrize("include", ["server/query/order.h", "storage/store.h", "proto/chunks.h",
                                     "farpoint/v1/trees.pb.h", "../query/order.h"])
def test_any_other_include_fails_the_build(tmp_path, include):
    result = check(tmp_path, include)
    assert result.returncode != 0 and include in result.stderr and "tree.h" in result.stderr
