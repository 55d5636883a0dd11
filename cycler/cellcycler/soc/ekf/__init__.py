"""An extended Kalman filter on the cell's equivalent circuit, for all cells at once."""
