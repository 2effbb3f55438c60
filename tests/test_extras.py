import sys

import pytest

from firmflex import InputError
from firmflex.cli import main
from firmflex.extras import require


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """FirmFlex's metadata, as an installer leaves it."""
    (about := tmp_path / "firmflex-9.8.dist-info").mkdir()
    needs = ["numpy", "absent>=2; extra == 'odd'", 'other; extra == "odd"', "third; extra == 'odder'"]
    lines = ["Name: firmflex", "Version: 9.8", *(f"Requires-Dist: {line}" for line in needs)]
    (about / "METADATA").write_text("\n".join(lines))
    monkeypatch.syspath_prepend(tmp_path)


def test_missing_extra_gives_a_command_that_needs_no_checkout(installed):
    with pytest.raises(InputError, match="it needs absent") as refused:
        require("absent", "odd", "An odd job")
    assert sys.executable in str(refused.value)
    assert str(refused.value).endswith(" -m pip install 'absent>=2' other`.")


def test_version_is_the_installed_one(installed, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == "firmflex 9.8\n"


def test_no_command_shows_where_to_begin(capsys):
    assert main([]) == 2
    assert "Begin with" in capsys.readouterr().err
