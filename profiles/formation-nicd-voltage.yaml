name: NiCd formation by voltage limit
description: Three cycles that bypass each cell at a high voltage instead of a percentage
cell: nicd-4ah
parameters:
  voltage: 1.45 V
  cycles: 3
steps:
  - charge: C/10 # cells rarely arrive full
    until: {time: 16 h}
  - rest: 1 h
  - repeat: $cycles
    steps:
      - discharge: C/2
        until: {voltage: 1.0 V}
      - rest: 30 min
      - charge: C/5
        until: {voltage: $voltage, time: 8 h} # a warm cell may never reach the voltage
      - rest: 1 h
