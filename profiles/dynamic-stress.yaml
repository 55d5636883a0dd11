name: Dynamic stress test
description: The six-minute DST pattern, repeated until each cell is empty
cell: li-ion-3ah
parameters:
  peak: 1 # the largest discharge, in C
  top: 4.2 V
  bottom: 3.0 V
steps:
  - charge: C/2
    hold: $top
    until: {current: C/20}
  - rest: 30 min
  - discharge: C/2 # makes room for the first regeneration
    until: {capacity: 5 %}
  - table: tables/dst.csv
    scale: $peak
    times: 1000
    sample_every: 2 s
    until: {voltage: $bottom}
  - rest: 30 min
