name: Cycle life
description: Cycle until the capacity is under 80 % of the first, with a slow reference test at intervals
cell: li-ion-3ah
parameters:
  cycles: 500
  rate: 1C
  end: 80 %
  reference_every: 50
  top: 4.2 V
  bottom: 3.0 V
steps:
  - repeat: $cycles
    until: {capacity_below: $end}
    steps:
      - charge: C/2
        hold: $top
        until: {current: C/20}
      - rest: 10 min
      - discharge: $rate
        until: {voltage: $bottom}
      - rest: 10 min
      - every: $reference_every
        steps:
          - charge: C/5
            hold: $top
            until: {current: C/20}
          - rest: 1 h
          - discharge: C/5
            until: {voltage: $bottom}
          - rest: 1 h
