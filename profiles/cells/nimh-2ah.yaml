# A typical nickel-metal hydride AA cell.
name: nimh-2ah
description: NiMH AA cell, 2 Ah
chemistry: nimh
capacity: 2 Ah
nominal_voltage: 1.2 V

# Safety limits, not cutoffs. Check them against your own cell's data sheet.
limits:
  min_voltage: 0.7 V
  max_voltage: 1.65 V
  max_charge_current: 1C
  max_discharge_current: 3C
  max_temperature: 50 C
  max_temperature_rise: 4 C/min # the end of a 1C charge is warm by nature

# Read by the simulator, the planner and the state-of-charge estimators. `cycler fit` measures it for your cell.
model:
  ocv: # state of charge, rested voltage after discharge, rested voltage after charge
    - [0 %, 0.980 V, 1.120 V]
    - [1 %, 1.060 V, 1.190 V]
    - [2 %, 1.105 V, 1.225 V]
    - [3.5 %, 1.145 V, 1.258 V]
    - [5 %, 1.170 V, 1.280 V]
    - [10 %, 1.213 V, 1.318 V]
    - [20 %, 1.248 V, 1.350 V]
    - [30 %, 1.265 V, 1.364 V]
    - [40 %, 1.276 V, 1.372 V]
    - [50 %, 1.283 V, 1.377 V]
    - [60 %, 1.289 V, 1.382 V]
    - [70 %, 1.297 V, 1.388 V]
    - [80 %, 1.311 V, 1.397 V]
    - [90 %, 1.339 V, 1.410 V]
    - [95 %, 1.366 V, 1.419 V]
    - [100 %, 1.415 V, 1.432 V]
  hysteresis_span: 4 % # the charge that takes the voltage 63 % of the way to the other branch
  time_constants: [15 s, 4 min] # one for each RC pair
  resistance:
    - temperature: 25 C
      rows:
        - {soc: 0 %, series: 30 mohm, pairs: [14 mohm, 20 mohm]}
        - {soc: 10 %, series: 26 mohm, pairs: [10 mohm, 14 mohm]}
        - {soc: 30 %, series: 25 mohm, pairs: [8 mohm, 12 mohm]}
        - {soc: 100 %, series: 25 mohm, pairs: [8 mohm, 12 mohm]}
  resistance_doubling: 35 C # this much colder doubles every resistance
  voltage_error: 40 mV # how far the estimators should trust this model
  charge_efficiency: 93 %
  self_discharge_per_month: 10 %
  capacity_per_degree: 0 % # here the cold acts through resistance, and leaves the stored charge alone
  rate_factors: [[C/10, 0.95], [C/2, 0.98], [1C, 1], [3C, 1.08]] # the gauge's weight on discharge, by rate
  gauge_recharge: 125 %
  warming_per_watt: 12 C # in a holder, with moving air
  thermal_time_constant: 15 min
  fade_per_cycle: 0.04 %
  capacity_spread: 2.5 % # standard deviation between simulated cells
  overcharge:
    span: 3.5 % # this far below full, 37 % of the current makes oxygen instead of charge
    voltage_rise: 30 mV # in overcharge at C/10
    voltage_per_degree: -1.0 mV # so the voltage dips as overcharge warms the cell
