name: Li-ion formation
description: Slow CC-CV cycles until the capacity is steady, ending at storage voltage
cell: li-ion-3ah
parameters:
  rate: C/10
  cycles: 3
  top: 4.2 V
  bottom: 3.0 V
  storage: 3.7 V
steps:
  - repeat: $cycles
    until: {steady: 1 %}
    steps:
      - charge: $rate
        hold: $top
        until: {current: C/50}
      - rest: 30 min
      - discharge: $rate
        until: {voltage: $bottom}
      - rest: 30 min
  - charge: C/5
    hold: $storage
    until: {current: C/20}
