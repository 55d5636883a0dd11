# A made-up load and supply of 500 A, from command maps, for rehearsing tests of large cells.
name: high-current
cells: 20
load:
  model: large-load
  address: "TCPIP::load.invalid::5025::SOCKET"
  commands:
    ratings: {voltage: 150 V, current: 500 A, power: 50 kW}
    output: {on: "INP ON", off: "INP OFF", query: "INP?"}
    current: {set: "CURR {value}", query: "CURR?"}
    cutoff: {set: "VOLT:ON {value}", query: "VOLT:ON?"}
    measure_voltage: "MEAS:VOLT?"
    measure_current: "MEAS:CURR?"
supply:
  model: large-supply
  address: "TCPIP::supply.invalid::5025::SOCKET"
  commands:
    ratings: {voltage: 100 V, current: 500 A, power: 50 kW}
    output: {on: "OUTP ON", off: "OUTP OFF", query: "OUTP?"}
    current: {set: "CURR {value}", query: "CURR?"}
    voltage: {set: "VOLT {value}", query: "VOLT?"}
    measure_voltage: "MEAS:VOLT?"
    measure_current: "MEAS:CURR?"
scanner: {model: keysight-34970a, address: "GPIB0::9::INSTR", voltage: 101-120, temperature: 301-320}
bypass:  {instrument: scanner, channels: 201-220}
ammeter: {model: keysight-34461a, address: "TCPIP::dmm.invalid::5025::SOCKET", shunt: 0.2 mohm}
wiring: 2 mohm
simulation:
  wiring: 1.8 mohm
