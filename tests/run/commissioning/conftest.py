import pytest

from cellcycler.run.rehearsal.site import SimulatedSite


@pytest.fixture
def circuits(monkeypatch):
    """Each simulated bench that the test makes, in order."""
    made, make = [], SimulatedSite.__init__

    def remember(site, *arguments, **options):
        make(site, *arguments, **options)
        made.append(site.bench)

    monkeypatch.setattr(SimulatedSite, "__init__", remember)
    return made
