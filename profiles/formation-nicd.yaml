name: NiCd formation
description: Condition, then three cycles that recharge each cell to a percentage of what it gave
cell: nicd-4ah
sample_every: 10 s
parameters:
  recharge: 140 %
  cycles: 3
steps:
  - charge: C/10 # cells rarely arrive full
    until: {time: 16 h}
  - rest: 1 h
  - repeat: $cycles
    steps:
      - discharge: C/2
        until: {voltage: 1.0 V} # each cell leaves when it gets there
      - rest: 30 min
      - charge: C/10
        until: {recharge: $recharge} # of what this cell gave
      - rest: 1 h
