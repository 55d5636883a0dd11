# A typical lithium iron phosphate 26650 power cell.
name: lfp-2ah
description: LFP 26650 cell, 2 Ah
chemistry: lfp
capacity: 2 Ah
nominal_voltage: 3.3 V

# Safety limits, not cutoffs. Check them against your own cell's data sheet.
limits:
  min_voltage: 1.9 V
  max_voltage: 3.7 V
  max_charge_current: 2C
  max_discharge_current: 4C
  max_temperature: 60 C
  min_charge_temperature: 0 C
  max_temperature_rise: 6 C/min # a 3C discharge is warm by nature

# Read by the simulator, the planner and the state-of-charge estimators. `cycler fit` measures it for your cell.
model:
  ocv: # state of charge, rested voltage after discharge, rested voltage after charge
    - [0 %, 2.100 V, 2.300 V]
    - [0.5 %, 2.450 V, 2.580 V]
    - [1 %, 2.610 V, 2.720 V]
    - [2 %, 2.790 V, 2.870 V]
    - [3 %, 2.900 V, 2.970 V]
    - [5 %, 3.040 V, 3.100 V]
    - [7.5 %, 3.150 V, 3.195 V]
    - [10 %, 3.178 V, 3.218 V]
    - [15 %, 3.198 V, 3.240 V]
    - [20 %, 3.225 V, 3.268 V]
    - [30 %, 3.258 V, 3.300 V]
    - [40 %, 3.281 V, 3.314 V]
    - [50 %, 3.288 V, 3.319 V]
    - [60 %, 3.293 V, 3.325 V]
    - [70 %, 3.305 V, 3.340 V]
    - [80 %, 3.326 V, 3.353 V]
    - [90 %, 3.332 V, 3.359 V]
    - [95 %, 3.336 V, 3.366 V]
    - [97.5 %, 3.343 V, 3.385 V]
    - [99 %, 3.385 V, 3.440 V]
    - [100 %, 3.580 V, 3.595 V]
  hysteresis_span: 4 % # the charge that takes the voltage 63 % of the way to the other branch
  time_constants: [12 s, 3 min] # one for each RC pair
  resistance:
    - temperature: 25 C
      rows:
        - {soc: 0 %, series: 14 mohm, pairs: [14 mohm, 25 mohm]}
        - {soc: 10 %, series: 11 mohm, pairs: [7 mohm, 14 mohm]}
        - {soc: 30 %, series: 10 mohm, pairs: [5 mohm, 10 mohm]}
        - {soc: 100 %, series: 10 mohm, pairs: [5 mohm, 10 mohm]}
  resistance_doubling: 25 C # this much colder doubles every resistance
  voltage_error: 20 mV # how far the estimators should trust this model
  charge_efficiency: 99.9 %
  self_discharge_per_month: 2 %
  capacity_per_degree: 0 % # here the cold acts through resistance, and leaves the stored charge alone
  rate_factors: [[C/20, 0.98], [1C, 1], [3C, 1.02]] # the gauge's weight on discharge, by rate
  gauge_recharge: 100 %
  warming_per_watt: 7 C # in a holder, with moving air
  thermal_time_constant: 12 min
  fade_per_cycle: 0.008 %
  capacity_spread: 1.5 % # standard deviation between simulated cells
