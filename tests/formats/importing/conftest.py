from itertools import count

import pytest

from cellcycler.formats.importing import import_log


@pytest.fixture
def imported(tmp_path):
    """Imports text or bytes from a file whose name says nothing."""
    numbers = count()

    def run(content, **flags):
        path = tmp_path / "log.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return import_log(path, tmp_path / f"{next(numbers)}.sqlite", **flags)

    return run
