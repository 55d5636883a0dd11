name: OCV table
description: Rested voltages in 5 % steps, down and then up, for `cycler fit`
cell: li-ion-3ah
parameters:
  step: 5 %
  rest: 4 h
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
    until: {current: C/50}
  - rest: $rest
  - repeat: 100
    steps:
      - discharge: C/20
        until: {measured_capacity: $step}
        exit_loop: {voltage: $bottom}
      - rest: $rest
        until: {settled: 0.1 mV/min}
  - rest: $rest
  - repeat: 100
    steps:
      - charge: C/20
        until: {measured_capacity: $step}
        exit_loop: {voltage: $top}
      - rest: $rest
        until: {settled: 0.1 mV/min}
  - rest: $rest
