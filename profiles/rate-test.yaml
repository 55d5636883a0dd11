name: Rate test
description: Each cell's capacity at four rates of discharge
cell: li-ion-3ah
parameters:
  first: C/10
  second: C/5
  third: C/2
  fourth: 1C
  top: 4.2 V
  bottom: 3.0 V
steps:
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: $first
    until: {voltage: $bottom}
  - rest: 30 min
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: $second
    until: {voltage: $bottom}
  - rest: 30 min
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: $third
    until: {voltage: $bottom}
  - rest: 30 min
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: $fourth
    until: {voltage: $bottom}
  - rest: 30 min
