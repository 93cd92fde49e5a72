import sys
import warnings

import jax
import pytest

from gamejax import cli
from gamejax.cli import commands


@pytest.fixture
def gamejax(monkeypatch, capsys, tmp_path):
    """Run the command line in this process; give its exit status and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(commands, "cache_compilations", lambda: None)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["gamejax", *map(str, arguments)])
        # In JAX's default precision, as a user runs it.
        with jax.enable_x64(False), pytest.raises(SystemExit) as stopped:
            cli.main()
        return stopped.value.code, *capsys.readouterr()

    return run
