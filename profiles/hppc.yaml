name: Pulse resistance (HPPC)
description: A discharge and a charge pulse at every 10 % of the rating
cell: li-ion-3ah
parameters:
  discharge: 1C
  charge: 0.75C
  rest: 1 h
  top: 4.2 V
  bottom: 3.0 V
steps:
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: $rest
  - repeat: 12
    steps:
      - discharge: C/3
        until: {capacity: 10 %}
        exit_loop: {voltage: $bottom}
      - rest: $rest
      - pulse:
          - {discharge: $discharge, for: 10 s}
          - {rest: 40 s}
          - {charge: $charge, for: 10 s}
          - {rest: 40 s}
        sample_every: 1 s
        exit_loop: {voltage_below: $bottom}
        until: {voltage_above: $top}
