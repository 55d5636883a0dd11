# yaml-language-server: $schema=schemas/profile.schema.json
# Check it:     cycler check profile.yaml --bench bench.yaml
# Rehearse it:  cycler run profile.yaml --bench bench.yaml --sim
name: My formation
cell: cell.yaml # a file, or a built-in: nicd-4ah, nimh-2ah, li-ion-3ah, lfp-2ah
sample_every: 10 s
parameters: # change one for a run with, say, --set recharge=130%
  recharge: 140 %
  cycles: 3
steps:
  - charge: C/10 # cells rarely arrive full
    until: {time: 16 h}
  - rest: 1 h
  - repeat: $cycles
    steps:
      - discharge: C/2 # a C-rate, or a current such as 500 mA
        until: {voltage: 1.0 V} # each cell is bypassed when it gets there
      - rest: 30 min
      - charge: C/10
        until: {recharge: $recharge} # of what this cell gave; with several conditions, the first met wins
      - rest: 1 h
