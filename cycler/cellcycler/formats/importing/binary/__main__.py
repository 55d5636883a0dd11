"""The process that `decoding` starts: MODULE FILE. It writes each page as text beside the file, and then a report."""

import csv
import json
import sys
from importlib import import_module
from pathlib import Path

from cellcycler.formats.importing.binary.kinds import REPORT


def main(module: str, path: Path) -> None:
    report: dict[str, object]
    try:
        pages = []
        for number, page in enumerate(import_module(f"{__package__}.{module}").decode(path)):
            with path.with_name(f"{number}.txt").open("w", encoding="utf-8", errors="replace", newline="") as file:
                csv.writer(file, delimiter="\t", lineterminator="\n").writerows(page.rows)
            pages.append({"name": page.name, "file": f"{number}.txt", "notes": page.notes})
        report = {"pages": pages}
    except ImportError as error:
        report = {"missing": str(error)}
    except Exception as error:  # a library may raise nearly anything on a damaged file
        report = {"error": str(error) or type(error).__name__}
    path.with_name(REPORT).write_text(json.dumps(report), encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
