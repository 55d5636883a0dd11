name: Coulombic efficiency
description: Slow cycles between fixed voltages; amp-hours out over amp-hours in
cell: li-ion-3ah
parameters:
  rate: C/10
  cycles: 3
  top: 4.2 V
  bottom: 3.0 V
steps:
  - discharge: $rate
    until: {voltage: $bottom}
  - rest: 30 min
  - repeat: $cycles
    steps:
      - charge: $rate
        until: {voltage: $top}
      - rest: 30 min
      - discharge: $rate
        until: {voltage: $bottom}
      - rest: 30 min
