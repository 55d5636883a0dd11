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
    - [1 %, 1.050 V, 1.180 V]
    - [2 %, 1.090 V, 1.212 V]
    - [3.5 %, 1.123 V, 1.242 V]
    - [5 %, 1.143 V, 1.262 V]
    - [10 %, 1.180 V, 1.298 V]
    - [20 %, 1.213 V, 1.330 V]
    - [30 %, 1.228 V, 1.345 V]
    - [40 %, 1.238 V, 1.354 V]
    - [50 %, 1.245 V, 1.360 V]
    - [60 %, 1.250 V, 1.367 V]
    - [70 %, 1.256 V, 1.375 V]
    - [80 %, 1.268 V, 1.387 V]
    - [90 %, 1.305 V, 1.405 V]
    - [95 %, 1.348 V, 1.418 V]
    - [100 %, 1.415 V, 1.435 V]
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
  charge_efficiency: 95 %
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
    voltage_rise: 42 mV # in overcharge at C/10
    voltage_per_degree: -1.2 mV # so the voltage dips as overcharge warms the cell
