"""Both installed binaries run the tutorial, away from the checkout."""

import os
import re
import shlex
import shutil

import pytest


@pytest.mark.parametrize("variable", ["HORNET", "HORNET_PACKAGED"])
def test_the_tutorial(hornet, root, variable):
    hornet.binary = os.environ[variable]
    shutil.copytree(root / "examples", hornet.folder, dirs_exist_ok=True)
    commands = re.findall(r"^\$ hornet (.*)$", (root / "docs/tutorial.md").read_text(), re.MULTILINE)
    assert len(commands) >= 8
    for command in commands:
        hornet(*shlex.split(command))
    assert hornet.json("evaluate", "model.json", "task.toml")["f1"] == 1
