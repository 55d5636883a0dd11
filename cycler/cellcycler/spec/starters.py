"""The files that a new user starts from, and the list of built-in profiles."""

from pathlib import Path

from cellcycler.spec.document import read_document
from cellcycler.spec.errors import InputError, Where
from cellcycler.spec.library import built_in
from cellcycler.spec.schemas import write_schemas


def init_project(folder: str | Path = ".") -> list[Path]:
    """Writes a commented profile, cell and bench, and the JSON Schemas that editors check them with."""
    sources = built_in("starter")
    targets = {name: Path(folder) / path.name for name, path in sources.items()}
    for target in targets.values():
        if target.exists():
            raise InputError("this file exists, so nothing was written. Name another folder.", Where(str(target)))
    write_schemas(Path(folder) / "schemas")
    for name, target in targets.items():
        target.write_bytes(sources[name].read_bytes())
    return list(targets.values())


def list_profiles() -> list[dict[str, object]]:
    """Each built-in profile's `name`, `description`, `cell`, `parameters` with their defaults, and `path`."""
    documents = {name: (path, read_document(path, "cell:")) for name, path in built_in("profile").items()}
    return [
        {
            "name": name,
            "description": str(document.get("description", "")),
            "cell": str(document["cell"]),
            "parameters": {key: str(value) for key, value in (document.get("parameters") or {}).items()},
            "path": str(path),
        }
        for name, (path, document) in documents.items()
    ]
