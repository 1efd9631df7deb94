import shutil
import subprocess

import pytest

from tests.support import ROOT

UNIT = ROOT / "deploy" / "wellmpc.service"

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments, UNIT], capture_output=True, text=True)


def test_the_unit_verifies_without_a_remark():
    result = analyze("verify")
    assert result.returncode == 0, result.stderr
    assert UNIT.name not in result.stderr  # an unknown key is only a warning


def test_the_units_exposure_is_at_most_2_of_10():
    result = analyze("security", "--offline=true", "--threshold=20")
    if "unrecognized option" in result.stderr:
        pytest.skip("needs systemd 250 or newer")
    assert result.returncode == 0, result.stdout + result.stderr
