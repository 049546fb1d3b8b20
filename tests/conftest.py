from pathlib import Path

import pytest
import yaml
from hypothesis import settings

from crtool.tasks.grid import GridSettings, grid_task

ROOT = Path(__file__).parent.parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def tmaze():
    config = yaml.safe_load((ROOT / "conf/env/tmaze.yaml").read_text())
    return grid_task(GridSettings(map=config["map"], cues=config["cues"], name="tmaze"))
