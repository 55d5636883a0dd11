"""The three kinds of charge control over 100 simulated orbits: python benchmarks/orbits.py"""

import tempfile
from pathlib import Path

import cellcycler

if __name__ == "__main__":
    print("control     true charge at the end  given per orbit  overcharge per orbit (last 50)")
    for control in ("coulometer", "electrode", "combined"):
        with tempfile.TemporaryDirectory() as folder:
            out, changes = Path(folder) / "orbits.sqlite", {"control": control}
            session = cellcycler.run_profile("low-orbit", "third-electrode", sim=True, out=out, changes=changes)
            cycles, soc = (
                session.cycles().query("cell == 1 and cycle > 50"),
                session.summary()["simulated"]["cells"][0]["soc"],
            )
            extra_ah = (cycles.charge_ah - cycles.discharge_ah).mean()
            figures = f"{soc * 100:20.1f} % {cycles.discharge_ah.mean():13.3f} Ah {extra_ah:18.3f} Ah"
            print(f"{control:11} {figures}  {session.status}")
