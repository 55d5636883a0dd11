# yaml-language-server: $schema=schemas/cell.schema.json
name: my-cell
like: nicd-4ah # whatever is left out here comes from that cell
capacity: 4 Ah # the rating, which sets every C-rate

# Safety limits, not cutoffs: a cell that reaches one is taken out of the test. Take them from the data sheet.
limits:
  min_voltage: 0.7 V
  max_voltage: 1.65 V
  max_charge_current: 1C
  max_discharge_current: 2C
  max_temperature: 45 C
