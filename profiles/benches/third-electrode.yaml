# Ten cells, of which the first has a third electrode, for `low-orbit` with --set control=combined.
name: third-electrode
cells: 10
load:    {model: siglent-sdl1030x, address: "TCPIP::load.invalid::5025::SOCKET"}
supply:  {model: keysight-n5749a,  address: "TCPIP::supply.invalid::5025::SOCKET"}
scanner: {model: keysight-34970a,  address: "GPIB0::9::INSTR", voltage: 101-110, temperature: 301-310, electrode: 120}
bypass:  {instrument: scanner, channels: 201-210}
ammeter: {model: keysight-34461a,  address: "TCPIP::dmm.invalid::5025::SOCKET", shunt: 10 mohm}
simulation:
  seed: 1
