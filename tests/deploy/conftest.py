import os
import shutil

import pytest

from tests.deploy.image import build


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    assert os.geteuid() == 0, "these checks make namespaces, so run them as root, or leave them out: -m 'not deploy'"
    folder = tmp_path_factory.mktemp("image")
    yield build(folder)
    shutil.rmtree(folder)
