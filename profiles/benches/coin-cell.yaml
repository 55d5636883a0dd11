# One source-measure unit as load, supply and meter, for a cell that takes microamps to an amp.
name: coin-cell
cells: 1
load:   {model: keithley-2450, address: "TCPIP::smu.invalid::5025::SOCKET"}
supply: {instrument: load}
