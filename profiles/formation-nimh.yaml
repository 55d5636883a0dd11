name: NiMH formation
description: Condition, then cycle by percent recharge until the capacity is steady
cell: nimh-2ah
parameters:
  recharge: 150 %
  cycles: 5
steps:
  - charge: C/10
    until: {time: 16 h}
  - rest: 1 h
  - repeat: $cycles
    until: {steady: 1 %}
    steps:
      - discharge: C/5
        until: {voltage: 1.0 V}
      - rest: 1 h
      - charge: C/10
        until: {recharge: $recharge}
      - rest: 1 h
