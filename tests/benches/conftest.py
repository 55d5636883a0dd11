import pytest

from cellcycler.cli.app import main
from cellcycler.run.simulation import SimulatedSite


@pytest.fixture
def cycler(capsys):
    """Runs the command, and returns its exit status and all that it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return ended.value.code, printed.out + printed.err

    return run


@pytest.fixture
def circuits(monkeypatch):
    """Each simulated bench that the test makes, in order."""
    made, make = [], SimulatedSite.__init__

    def remember(site, *arguments, **options):
        make(site, *arguments, **options)
        made.append(site.bench)

    monkeypatch.setattr(SimulatedSite, "__init__", remember)
    return made
