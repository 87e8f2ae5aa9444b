"""Writing out a run: its checkpoints, tables and plots."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from .._files import write_each
from .._results.files import write_plots, write_tables
from .._results.results import Results
from .._results.summary import summarise
from .._scenario.combinations import ParameterSweep
from .._store.store import Store


def _writers(store: Store, results: Results, plots: bool) -> Iterator[Callable[[], None]]:
    """The counts come first, and the plots last."""
    assert store.folder
    in_places = list(zip(store.ledgers, store.places, strict=True))
    for ledger, place in in_places:
        yield partial(store.save_one, ledger, place)
    if isinstance(store.scenario, ParameterSweep):
        for ledger, place in in_places:
            yield partial(write_tables, summarise(ledger.scenario, [ledger]), place)
    yield partial(write_tables, results, store.folder)
    if plots:
        yield partial(write_plots, results, store.folder)


def finish(store: Store, *, plots: bool = True) -> Results:
    """The results, which are written out if the store has a folder."""
    results = summarise(store.scenario, store.by_combination)
    if store.folder:
        write_each(_writers(store, results, plots))
    return results
