import json
from pathlib import Path

import pytest

from hypermatch_env import Instance

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def case(name):
    return Instance.load(DATA / "cases" / f"{name}.json")


@pytest.fixture(scope="session")
def shared():
    """The folder of data that may not be redistributed, beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, which holds the real trips and the HIF test files, is absent")
    return folder
