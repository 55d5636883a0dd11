# A typical lithium-ion 18650 cell with a nickel-rich cathode and a graphite anode.
name: li-ion-3ah
description: Li-ion 18650 cell, 3 Ah
chemistry: li-ion
capacity: 3 Ah
nominal_voltage: 3.6 V

# Safety limits, not cutoffs. Check them against your own cell's data sheet.
limits:
  min_voltage: 2.4 V
  max_voltage: 4.25 V
  max_charge_current: 1.5C
  max_discharge_current: 4C
  max_temperature: 60 C
  min_charge_temperature: 0 C
  max_temperature_rise: 6 C/min # a 3C discharge is warm by nature

# Read by the simulator, the planner and the state-of-charge estimators. `cycler fit` measures it for your cell.
model:
  ocv: # state of charge, rested voltage after discharge, rested voltage after charge
    - [0 %, 2.600 V, 2.680 V]
    - [0.5 %, 2.860 V, 2.930 V]
    - [1 %, 2.990 V, 3.055 V]
    - [2 %, 3.130 V, 3.185 V]
    - [3 %, 3.210 V, 3.255 V]
    - [5 %, 3.290 V, 3.325 V]
    - [10 %, 3.360 V, 3.390 V]
    - [15 %, 3.420 V, 3.450 V]
    - [20 %, 3.480 V, 3.506 V]
    - [30 %, 3.560 V, 3.582 V]
    - [40 %, 3.618 V, 3.636 V]
    - [50 %, 3.682 V, 3.698 V]
    - [60 %, 3.785 V, 3.799 V]
    - [70 %, 3.875 V, 3.887 V]
    - [80 %, 3.962 V, 3.972 V]
    - [90 %, 4.068 V, 4.076 V]
    - [95 %, 4.110 V, 4.116 V]
    - [100 %, 4.190 V, 4.194 V]
  hysteresis_span: 3 % # the charge that takes the voltage 63 % of the way to the other branch
  time_constants: [12 s, 3 min] # one for each RC pair
  resistance:
    - temperature: 25 C
      rows:
        - {soc: 0 %, series: 30 mohm, pairs: [20 mohm, 25 mohm]}
        - {soc: 10 %, series: 27 mohm, pairs: [12 mohm, 21 mohm]}
        - {soc: 25 %, series: 25 mohm, pairs: [8 mohm, 19 mohm]}
        - {soc: 50 %, series: 24 mohm, pairs: [7 mohm, 19 mohm]}
        - {soc: 100 %, series: 25 mohm, pairs: [8 mohm, 19 mohm]}
  resistance_doubling: 25 C # this much colder doubles every resistance
  voltage_error: 20 mV # how far the estimators should trust this model
  charge_efficiency: 99.9 %
  self_discharge_per_month: 2 %
  capacity_per_degree: 0 % # here the cold acts through resistance, and leaves the stored charge alone
  rate_factors: [[C/20, 0.96], [C/2, 0.99], [1C, 1], [3C, 1.03]] # the gauge's weight on discharge, by rate
  gauge_recharge: 100 %
  warming_per_watt: 7 C # in a holder, with moving air
  thermal_time_constant: 10 min
  fade_per_cycle: 0.03 %
  capacity_spread: 2 % # standard deviation between simulated cells
