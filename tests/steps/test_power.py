"""The exactness tests must fail on a sampler that is wrong.

Each case plants one error in a copy of the package, and runs those tests on the copy.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_sbfa

pytestmark = [pytest.mark.statistical, pytest.mark.power]

TESTS = Path(__file__).parents[1]
JOINT = "tests/steps/test_joint_distribution.py"
IMPORTANCE = "tests/steps/test_importance_sampling.py"

MUTANTS = {
    "w dropped": (
        "core/slab.py",
        "return log_weight + math.log(2.0 * MAX_SHARE / math.sqrt(2.0 * math.pi * variance))",
        "return 0.0",
        [
            f"{JOINT}::test_whole_sweep_under_each_slab[wide]",
            f"{IMPORTANCE}::test_pm_sample_agrees_with_importance_sampling[default]",
        ],
    ),
    "Jacobian of the oblique shear dropped": (
        "moves/correlation.py",
        "log_ratio += (q - 2) * math.log(keep)",
        "log_ratio += 0.0",
        ["tests/steps/test_joint_correlated.py::test_oblique_shear_alone[3]"],
    ),
    "proposal ratio of a new pivot dropped": (
        "moves/pivots.py",
        "return math.log(n_above * (1.0 - add_after) / add_before)",
        "return 0.0",
        [f"{JOINT}::test_pivot_moves_among_many_rows"],
    ),
}


@pytest.mark.parametrize("mutant", MUTANTS)
def test_the_exactness_tests_catch_a_planted_error(mutant, tmp_path):
    module, right, wrong, tests = MUTANTS[mutant]
    shutil.copytree(Path(pymc_sbfa.__file__).parent, tmp_path / "pymc_sbfa")
    shutil.copytree(TESTS, tmp_path / "tests")
    shutil.copy(TESTS.parent / "pyproject.toml", tmp_path)
    path = tmp_path / "pymc_sbfa" / "kernels" / module
    source = path.read_text(encoding="utf-8")
    assert source.count(right) == 1
    path.write_text(source.replace(right, wrong), encoding="utf-8")

    command = [sys.executable, "-m", "pytest", "--tb=line", *tests]
    environment = os.environ | {"COLUMNS": "300", "PYTEST_ADDOPTS": ""}
    output = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True
    ).stdout
    for test in tests:
        assert f"FAILED {test} - AssertionError: assert not {{" in output, output
