# The smallest bench that cycles: one cell, a load and a supply behind a diode. The load reads the voltage.
name: single-cell
cells: 1
load:   {model: siglent-sdl1030x, address: "TCPIP::load-2.invalid::5025::SOCKET"}
supply: {model: rigol-dp832,      address: "TCPIP::supply-2.invalid::5555::SOCKET", channel: 1}
