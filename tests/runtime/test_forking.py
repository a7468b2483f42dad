import os
import sys
from pathlib import Path

import pytest

from stream_proc.runtime.supervision import forking


@pytest.mark.skipif(sys.platform != "linux", reason="stages are forked only on Linux")
def test_a_library_that_closes_its_inherited_file_closes_none_of_the_stages(monkeypatch):
    with Path(__file__).open() as inherited:

        def stage(*_):
            own = [os.open(os.devnull, os.O_RDONLY) for _ in range(inherited.fileno())]
            assert os.read(inherited.fileno(), 1) == b""
            os.close(inherited.fileno())
            for number in own:
                os.fstat(number)

        monkeypatch.setattr(forking, "run_stage", stage)
        child = forking.Forked(None, "sink", 0)
        with child.stdin:
            child.wait(60)
    assert child.returncode == 0
