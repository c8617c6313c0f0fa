import json
import subprocess
import sys

import pytest

from tests.fuzzing import PARSERS
from tests.material import ROOT


@pytest.mark.parametrize("parser", PARSERS)
@pytest.mark.slow
def test_damaged_input_gives_a_result_or_an_error_that_names_it(parser):
    command = [sys.executable, "-m", "tests.fuzzing", parser, "300"]
    found = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert found["faults"] == {}
    assert 0 < found["refused"] < 300
