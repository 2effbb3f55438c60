"""Do what a page of the manual tells its reader to do."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r'(?ms)^```(\w*)(?: title="([^"]+)")?\n(.*?)^```')
# Both commands are the real ones. pip builds with what is installed, and installs into the test's folder.
_SHELL = f"""
firmflex() {{ {shlex.quote(sys.executable)} -m firmflex "$@"; }}
pip() {{ {shlex.quote(sys.executable)} -m pip "$@" --no-index --no-build-isolation --target site; }}
"""


def shell(commands, folder):
    paths = os.pathsep.join([str(ROOT), str(folder / "site")])
    environment = os.environ | {"PYTHONPATH": paths, "PIP_DISABLE_PIP_VERSION_CHECK": "1"}
    command = ["bash", "-ec", _SHELL + commands]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=900)


def follow(page, folder):
    """In the page's order, save each block that has a title and run each other one.

    Returns what the commands printed, and the names that the Python code has set.
    """
    printed, names = "", {}
    for language, title, text in FENCE.findall((ROOT / "docs" / page).read_text(encoding="utf-8")):
        if title:
            (folder / title).parent.mkdir(exist_ok=True)
            (folder / title).write_text(text, encoding="utf-8")
        elif language == "sh":
            done = shell(text, folder)
            assert done.returncode == 0, done.stdout + done.stderr
            printed += done.stdout
        else:
            assert language == "python"
            with chdir(folder):
                exec(compile(text, page, "exec"), names)
    return printed, names
