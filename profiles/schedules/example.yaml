# Rehearse it with: cycler schedule example --sim --out rehearsal
name: Example
description: Measure four new Li-ion cells at two rates, while a second bench checks one cell each Monday
resume: true # an interrupted job carries on when the scheduler starts again
jobs:
  - name: incoming
    profile: capacity-check
    bench: reference # your own bench file goes here
    cells: 4
    set: {rate: C/2}
  - name: fast
    profile: capacity-check
    bench: reference
    cells: 4
    set: {rate: 1C}
    after: incoming
  - name: weekly
    profile: capacity-check
    bench: single-cell
    set: {rate: 1C}
    cron: "0 6 * * mon"
    times: 2
