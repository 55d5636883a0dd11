# The 20-cell bench that `--sim` uses when no other is named.
name: reference
cells: 20
load:    {model: siglent-sdl1030x, address: "TCPIP::load.invalid::5025::SOCKET"}
supply:  {model: keysight-n5749a,  address: "TCPIP::supply.invalid::5025::SOCKET"}
scanner: {model: keysight-34970a,  address: "GPIB0::9::INSTR", voltage: 101-120, temperature: 301-320}
bypass:  {instrument: scanner, channels: 201-220}
ammeter: {model: keysight-34461a,  address: "TCPIP::dmm.invalid::5025::SOCKET", shunt: 10 mohm}
simulation:
  seed: 1
