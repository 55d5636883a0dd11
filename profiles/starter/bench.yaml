# yaml-language-server: $schema=schemas/bench.schema.json
# `cycler bench find` drafts this for your instruments, and `cycler bench test` checks the wiring.
name: my-bench
cells: 20 # holders, or a list of serial numbers: [A01, A02]
visa: "@py" # needs no vendor VISA; remove the line to use one that is installed

load: {model: siglent-sdl1030x, address: "TCPIP::load.invalid::5025::SOCKET"}
supply: {model: keysight-n5749a, address: "TCPIP::supply.invalid::5025::SOCKET"} # behind a blocking diode
scanner:
  model: keysight-34970a
  address: "GPIB0::9::INSTR"
  voltage: 101-120 # one channel for each holder, in order
  temperature: 301-320 # optional, but without it no temperature limit is checked
bypass: {instrument: scanner, channels: 201-220} # an energised relay puts its cell in
ammeter: {model: keysight-34461a, address: "TCPIP::dmm.invalid::5025::SOCKET", shunt: 10 mohm} # optional

simulation: # read only with --sim
  seed: 1
  # soc: 100 %
  # faults:
  #   - {what: sense_loose, cell: 7, at: 2 h}
