"""Takes a table's voltages and temperatures for its cells, and says which it left out."""

import numpy as np

from cellcycler.formats.importing.headers import UNITS, Role, heading, sensor_of
from cellcycler.formats.importing.log import Log, counted, held
from cellcycler.formats.importing.table import Table
from cellcycler.formats.importing.units import Units
from cellcycler.session.blocks import Array
from cellcycler.session.format import MAX_CELLS
from cellcycler.spec.errors import InputError, quoted

_ROOM_IN_KELVIN = (230, 370)


def read_voltages(table: Table, units: Units, log: Log) -> None:
    """The cells' own columns stand for the string's only if they add up to it."""
    whole = units.places.get("voltage")
    cells = [place for place in table.columns.cell_voltages if np.nan_to_num(table.data[place]).any()]
    if whole is not None and len(cells) > 1 and not _add_up(table, cells, whole):
        cells = []
        log.warn("The numbered voltages do not add up as cells of the whole, so only the whole was imported.")
    places = cells if len(cells) > 1 or whole is None else [whole]
    if len(places) > MAX_CELLS:
        cause = f"the log has {len(places)} cells, but a session holds at most {MAX_CELLS}"
        raise InputError(f"{cause}. Choose some by repeating --voltage COLUMN.", log.where)
    if all(np.isnan(table.data[place]).all() for place in places):
        raise InputError("no voltage is a plain number. Put units in the header, or name --voltage.", log.where)
    voltage_v = log.data["voltage"] = np.column_stack([units.scaled("voltage", place) for place in places])
    lost = np.isnan(voltage_v).any(axis=1)
    if lost.any():
        log.warn(f"A voltage is missing in {counted(int(lost.sum()), 'row')}.", table.lines[lost][0])


def _add_up(table: Table, cells: list[int], whole: int) -> bool:
    def usual_v(place: int) -> float:
        scale = UNITS["voltage"].get(heading(table.layout.names[place]).unit, 1.0)
        return scale * float(np.median(held(table.data[place])))

    string_v, cell_v = usual_v(whole), [usual_v(place) for place in cells]
    are_electrodes = len(cells) == 2 and min(cell_v) < 0.4 * max(cell_v)
    return not are_electrodes and abs(sum(cell_v) - string_v) <= 0.1 * abs(string_v)


def read_temperatures(table: Table, places: dict[Role, int], log: Log) -> None:
    names, cells = table.layout.names, log.data["voltage"].shape[1]
    own = [places["temperature"]] if "temperature" in places else []
    ambient = [places["ambient"]] if "ambient" in places else []
    per_cell = table.columns.cell_temperatures if cells > 1 else []
    celsius = {place: _celsius(table, place) for place in {*own, *ambient, *per_cell, *table.columns.temperatures}}
    live = [place for place in sorted(celsius) if np.nan_to_num(celsius[place]).any()]  # no sensor reads as 0
    if cells == 1 and not set(own) & set(live):  # the first input may be the one without a sensor
        own = [place for place in live if sensor_of(names[place]) == "temperature"][:1]
    chosen = per_cell or own
    if len(chosen) == cells and set(chosen) & set(live):
        log.data["temperature"] = np.column_stack([celsius[place] for place in chosen])
        log.names["temperature"] = [names[place] for place in chosen]
    else:
        chosen = []
    if set(ambient) & set(live):
        log.data["ambient"], log.names["ambient"] = celsius[ambient[0]], [names[ambient[0]]]
    for place in (*chosen, *ambient):
        if _is_unnamed_kelvin(table, place):
            log.warn(f"The column {quoted(names[place])} has no unit, and was read as kelvin.")
    kept = [name for role in ("temperature", "ambient") for name in log.names.get(role, [])]
    log.left_out = [names[place] for place in sorted(celsius) if names[place] not in kept]
    unused = [names[place] for place in live if place not in (*chosen, *ambient)]
    if unused := [name for name in unused if sensor_of(name) or not chosen]:
        left_out = f"Left out {counted(len(unused), 'temperature')}"
        listed = ", ".join(map(quoted, unused[:8]))
        if cells > 1:
            log.warn(f"{left_out}, for {cells} cells: {listed}. Repeat --temperature COLUMN, once for each cell.")
        else:
            log.warn(f"{left_out}: {listed}. To use one for the cell, name it with --temperature.")
    for place in celsius:
        if place in table.has_figures and np.isnan(table.data[place]).all():
            log.warn(f"Left out {quoted(names[place])}, whose temperatures are not plain numbers.")


def _celsius(table: Table, place: int) -> Array:
    column, unit = table.data[place], heading(table.layout.names[place]).unit
    if unit in ("k", "kelvin") or _is_unnamed_kelvin(table, place):
        column = column - 273.15
    elif unit in ("f", "degf", "fahrenheit"):
        column = (column - 32) / 1.8
    else:
        column = column * UNITS["temperature"].get(unit, 1.0)
    return np.where((column > -100) & (column < 1500), column, np.nan)  # an open sensor reads far outside


def _is_unnamed_kelvin(table: Table, place: int) -> bool:
    if heading(table.layout.names[place]).unit:
        return False
    column = held(table.data[place])
    return bool(_ROOM_IN_KELVIN[0] < column.min() and column.max() < _ROOM_IN_KELVIN[1] and (column % 1).any())
