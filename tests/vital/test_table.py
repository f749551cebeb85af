"""The occupancy table, written out as a signal engineer would check it."""

import pytest

from controller.vital.table import TABLE, Event

# A dot: it stays as it is. The states that are not shown never change.
GRID = """
           found        stray        approaching  trailing     retreating   leaving
INWARD     approaching  approaching  .            approaching  approaching  approaching
OUTWARD    retreating   retreating   retreating   retreating   .            .
JOIN       approaching  approaching  .            approaching  .            retreating
CROSS      .            .            leaving      .            .            .
OVERRUN    trailing     trailing     trailing     .            trailing     trailing
DRAW_AWAY  retreating   retreating   retreating   retreating   .            .
UNWATCHED  .            .            .            .            .            retreating
VANISH     missing      missing      missing      missing      missing      missing
FOLLOW     missing      missing      missing      clear        missing      missing
FADE       fading       fading       missing      fading       missing      missing
EXIT       clear        missing      missing      missing      clear        clear
TURN_OFF   fading       fading       fading       fading       clear        clear
"""
COLUMNS, *ROWS = (line.split() for line in GRID.strip().splitlines())
EXPECTED = {Event[name]: dict(zip(COLUMNS, cells, strict=True)) for name, *cells in ROWS}


@pytest.mark.parametrize("event", Event, ids=lambda event: event.name)
def test_every_cell_of_the_row(event):
    assert TABLE[event] == {state: cell for state, cell in EXPECTED[event].items() if cell != "."}
