"""The ordinary ways in which a sound bench is less than perfect."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Imperfections:
    """The defaults are those of a quick and quiet bench."""

    load_refresh_s: float = 0.0
    supply_refresh_s: float = 0.0
    """The time from one reading to the next; 0 measures afresh for each query."""
    averaging: bool = False
    """Whether such a reading is the mean over that time, rather than of its last instant."""
    load_delay_s: float = 0.0
    """From switching the load on to its current."""
    supply_ramp_s: float = 0.0
    """From each new setting of the supply's current to that current."""
    run_down_s: float = 0.05
    """The time constant of the supply's output capacitor."""
    idle_v: float = 0.0
    """Where the diode's leakage holds a supply that is off."""
    load_floor_v: float = 0.0
    """The load cannot pull its terminals under this."""
    contact_ohm: float = 0.002
    resolution_v: float = 0.0
    resolution_a: float = 0.0
    """Of the load's and the supply's readings."""
    voltage_noise_v: float = 1e-4
    temperature_noise_c: float = 0.02
    temperature_spike_c: float = 0.0

    def without_delays(self) -> "Imperfections":
        return replace(self, load_refresh_s=0.0, supply_refresh_s=0.0, load_delay_s=0.0, supply_ramp_s=0.0)


NONE = Imperfections(voltage_noise_v=0.0, temperature_noise_c=0.0)
TYPICAL = Imperfections(
    load_refresh_s=0.25,
    supply_refresh_s=0.2,
    load_delay_s=0.1,
    supply_ramp_s=0.2,
    idle_v=1.0,
    load_floor_v=0.2,
    resolution_v=0.001,
    temperature_noise_c=0.1,
    temperature_spike_c=3.0,
)
