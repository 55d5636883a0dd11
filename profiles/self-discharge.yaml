name: Self-discharge
description: Capacity before and after a long stand, and the voltage during it
cell: li-ion-3ah
parameters:
  stand: 7 d
  top: 4.2 V
  bottom: 3.0 V
steps:
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: C/5
    until: {voltage: $bottom}
  - rest: 30 min
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: $stand
    sample_every: 10 min
  - discharge: C/5
    until: {voltage: $bottom}
  - rest: 30 min
