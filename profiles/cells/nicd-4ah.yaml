# A typical sealed nickel-cadmium D cell, with a third electrode that senses oxygen pressure.
name: nicd-4ah
description: Sealed NiCd D cell, 4 Ah
chemistry: nicd
capacity: 4 Ah
nominal_voltage: 1.2 V

# Safety limits, not cutoffs. Check them against your own cell's data sheet.
limits:
  min_voltage: 0.7 V
  max_voltage: 1.65 V
  max_charge_current: 1C
  max_discharge_current: 3C
  max_temperature: 45 C
  max_temperature_rise: 4 C/min # the end of a 1C charge is warm by nature

# Read by the simulator, the planner and the state-of-charge estimators. `cycler fit` measures it for your cell.
model:
  ocv: # state of charge, rested voltage after discharge, rested voltage after charge
    - [0 %, 0.980 V, 1.120 V]
    - [1 %, 1.055 V, 1.185 V]
    - [2 %, 1.100 V, 1.222 V]
    - [3.5 %, 1.140 V, 1.255 V]
    - [5 %, 1.163 V, 1.275 V]
    - [10 %, 1.198 V, 1.308 V]
    - [20 %, 1.225 V, 1.335 V]
    - [30 %, 1.239 V, 1.347 V]
    - [40 %, 1.249 V, 1.355 V]
    - [50 %, 1.257 V, 1.361 V]
    - [60 %, 1.265 V, 1.367 V]
    - [70 %, 1.275 V, 1.373 V]
    - [80 %, 1.289 V, 1.381 V]
    - [90 %, 1.314 V, 1.393 V]
    - [95 %, 1.338 V, 1.402 V]
    - [100 %, 1.385 V, 1.415 V]
  hysteresis_span: 4 % # the charge that takes the voltage 63 % of the way to the other branch
  time_constants: [15 s, 4 min] # one for each RC pair
  resistance:
    - temperature: 25 C
      rows:
        - {soc: 0 %, series: 10 mohm, pairs: [6 mohm, 9 mohm]}
        - {soc: 10 %, series: 8.5 mohm, pairs: [4 mohm, 6 mohm]}
        - {soc: 30 %, series: 8 mohm, pairs: [3.5 mohm, 5 mohm]}
        - {soc: 100 %, series: 8 mohm, pairs: [3.5 mohm, 5 mohm]}
  resistance_doubling: 40 C # this much colder doubles every resistance
  voltage_error: 40 mV # how far the estimators should trust this model
  charge_efficiency: 90 %
  self_discharge_per_month: 15 %
  capacity_per_degree: 0 % # here the cold acts through resistance, and leaves the stored charge alone
  rate_factors: [[C/10, 0.95], [C/2, 0.98], [1C, 1], [3C, 1.07]] # the gauge's weight on discharge, by rate
  gauge_recharge: 125 %
  warming_per_watt: 5.5 C # in a holder, with moving air
  thermal_time_constant: 20 min
  fade_per_cycle: 0.02 %
  capacity_spread: 3 % # standard deviation between simulated cells
  overcharge:
    span: 3.5 % # this far below full, 37 % of the current makes oxygen instead of charge
    voltage_rise: 35 mV # in overcharge at C/10
    voltage_per_degree: -1.5 mV # so the voltage dips as overcharge warms the cell
    electrode_signal: 0.55 V # in overcharge at C/10
    electrode_lag: 10 min
