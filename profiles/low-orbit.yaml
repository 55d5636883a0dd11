name: Low-orbit cycling
description: 90-minute orbits under charge control; combined and electrode control need a third electrode
cell: nicd-4ah
parameters:
  orbits: 100
  control: coulometer # or, with `electrode:` on the bench's scanner, combined or electrode
  eclipse: C/2
  sunlight: C/2
  trickle: C/6
  minimum: C/200
steps:
  - charge: C/10
    until: {time: 8 h}
  - repeat: $orbits
    steps:
      - discharge: $eclipse
        until: {time: 30 min, voltage: 1.0 V}
      - charge: $sunlight
        control: {method: $control, trickle: $trickle, minimum: $minimum, sense: 0.5 V}
        until: {time: 60 min}
