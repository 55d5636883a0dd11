name: Capacity check
description: Charge, measure each cell's capacity, and leave it at storage voltage
cell: li-ion-3ah
parameters:
  rate: C/5
  top: 4.2 V
  bottom: 3.0 V
  storage: 3.7 V
steps:
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: $rate
    until: {voltage: $bottom}
  - rest: 30 min
  - charge: C/2
    hold: $storage
    until: {current: C/20}
