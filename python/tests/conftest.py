import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hornet import HornetNote

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def warnings_are_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", HornetNote)
        # Planted rules are exact.
        warnings.filterwarnings("ignore", ".* gives the label away")
        yield


@pytest.fixture
def examples():
    return EXAMPLES


@pytest.fixture
def shop():
    """X, y and the other tables."""
    tables = {path.stem: pd.read_csv(path) for path in (EXAMPLES / "shop").iterdir()}
    orders = tables.pop("orders")
    return orders.drop(columns="status"), orders["status"], tables


@pytest.fixture
def club():
    """Members in no order, each with how often they came and what they spent, and their visits."""
    random = np.random.default_rng(0)
    members = pd.DataFrame({"member_id": random.permutation(5000)[:600], "plan": random.choice(["day", "year"], 600)})
    came = random.integers(0, 9, 600)
    visits = pd.DataFrame({"member_id": members.member_id.repeat(came), "spent": random.integers(1, 40, came.sum())})
    visits = visits.sample(frac=1, random_state=0)
    spent = members.member_id.map(visits.groupby("member_id").spent.sum()).fillna(0)
    return members, pd.DataFrame({"came": came, "spent": spent}), {"visits": visits}
