"""Attaching each stage of the link to a simulation. `catalog/stages.py` has their order."""

from __future__ import annotations

from .._detectors import new_receiver
from .._detectors.receiver import MEASURE
from .callbacks import allocate_arena
from .channel.delay_spread import add_correlator
from .channel.interference import add_interference
from .channel.los import add_los
from .csi.pilots import new_training
from .csi.statistics import prepare_drop
from .detection.coded import add_decoders
from .detection.detector_run import new_detector_run
from .detection.exchange import new_stand_in
from .detection.rounds import new_reestimator
from .side_inputs import PROVIDERS
from .wiring import Wiring


def add_several_fades(wiring: Wiring) -> None:
    """The loop then draws, estimates and shows each of a realization's fades in turn."""
    wiring.frame.fades = wiring.spec.fades


def add_delay_spread(wiring: Wiring) -> None:
    """The correlation between those fades."""
    channel = wiring.spec.channel
    product = channel["fade_spacing_hz"] * channel["delay_spread_ns"] * 1e-9
    wiring.events.on_fades.keeping(add_correlator(wiring.frame, product))


def add_summed_interference(wiring: Wiring) -> None:
    """The unserved users' sum, in place of their channels."""
    add_interference(wiring.transmitter, wiring.events)


def add_line_of_sight(wiring: Wiring) -> None:
    """The lines of sight, on top of the scattered parts that the source draws."""
    los = add_los(wiring.frame, wiring.events, wiring.spec.knows_phases)
    if wiring.spec.knows_phases:
        wiring.known_los = los


def add_estimation(wiring: Wiring) -> None:
    """The pilots, and the channel estimates."""
    least_squares = wiring.spec.csi == "ls"
    training = new_training(wiring.frame, wiring.events, least_squares, wiring.known_los)
    wiring.statistics.training = training


def add_whitening(wiring: Wiring) -> None:
    """Each drop's estimators, and the matrices that whiten errors and unserved users."""
    statistics = wiring.statistics
    allocate_arena(statistics.precise.arena, prepare_drop, statistics)
    wiring.events.on_drop.add(prepare_drop, statistics)


def add_detection(wiring: Wiring) -> None:
    """The detectors, with their side inputs."""
    for entry in wiring.spec.detectors:
        first_curve = sum(each.curves for each in wiring.runs)
        if entry.row.in_python:
            receiver, wiring.exchanges[first_curve] = new_stand_in(wiring.frame)
        else:
            receiver = new_receiver(entry.row, entry.options, wiring.spec.problem)
        view = wiring.view(entry.row.sees)
        wiring.runs.append(new_detector_run(wiring.frame, entry, receiver, view, first_curve))
        allocate_arena(receiver.arena, receiver.routine, receiver, MEASURE)
    for entry, run in wiring.detectors():
        for side_input in entry.row.side_inputs:
            PROVIDERS[side_input](run, entry, wiring)


def add_coding(wiring: Wiring) -> None:
    """The encoder, and a decoder behind each detector."""
    wiring.wrong_bits, wiring.decoders = add_decoders(
        wiring.transmitter, wiring.events, wiring.spec, wiring.runs
    )


def add_reestimation(wiring: Wiring) -> None:
    """New channel estimates between the rounds of each detector that asks for them."""
    for entry, run in wiring.detectors():
        if entry.row.reestimates and max(entry.rounds) > 1:
            decoder = wiring.decoders.get(run.first_curve)
            parts = (wiring.statistics.training, wiring.view("raw"), wiring.events, decoder)
            wiring.reestimators.append(new_reestimator(run, *parts))
