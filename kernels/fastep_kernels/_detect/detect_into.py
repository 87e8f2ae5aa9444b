"""The whole EP detector, for compiled callers."""

from __future__ import annotations

from .._arrays.call import (
    Array,
    begin,
    can_hold,
    describe,
    describe_optional,
    describe_shared,
    has_shape,
    is_complex,
)
from .._arrays.status import BAD_ARGUMENT, BAD_SHAPE, SMALL_WORKSPACE
from .._core.operand import Cursor, Operand
from .._detectors import ep, ep_forms, groups, restarts, turns
from .._detectors.ep_settings import EpSettings
from .._detectors.pooling import Pooling, pool_antennas
from .._detectors.receiver import MEASURE, Receiver
from .._runtime.jit import entry, inline, kernel
from .._simd import Arena, address_of, ints, local, place_of, start_of
from .._steps.options import Options, are_valid, completed
from .batch import Batch, detect_batch

_form_for = inline(ep_forms.form_for)


@inline
def _choose_forms(settings: EpSettings, options: Options, antennas: int) -> None:
    """A compiled caller's sizes are not known beforehand, so every form is linked in."""
    state = local(ep_forms.ApState, settings)
    forms = (  # in the order of `FORMS`
        address_of(ep_forms.scalar_form, state),
        address_of(ep_forms.user_form, state),
        address_of(ep_forms.one_antenna_form, state),
        address_of(ep_forms.two_antenna_form, state),
        address_of(ep_forms.antenna_form, state),
    )
    settings.wide_form = forms[_form_for(options.scalar, antennas, True)]
    settings.tall_form = forms[_form_for(options.scalar, antennas, False)]
    if options.centralized:
        settings.pooling = address_of(pool_antennas, local(Pooling, settings))


@inline
def _layer_count(options: Options, aps: int) -> int:
    return min(options.layers, options.groups if options.groups else aps)


@inline
def _is_schedule_valid(options: Options, aps: int) -> bool:
    is_papers = options.layers == 1 and options.restarts == 0 and options.groups == 0
    if options.centralized:
        return is_papers
    return options.groups <= aps and not (options.scalar and _layer_count(options, aps) > 1)


@inline
def _set_schedule(
    receiver: Receiver, settings: EpSettings, options: Options, aps: int, arena: Arena
) -> None:
    """The layers, restarts and groups, and the routine at which a detection starts."""
    settings.layers = _layer_count(options, aps)
    settings.before_turn = address_of(turns.before_turn, local(turns.Pass, receiver))
    settings.restarts = options.restarts
    settings.attempt = address_of(ep.run, receiver)
    receiver.routine = address_of(restarts.run, receiver) if options.restarts else settings.attempt
    settings.groups = options.groups
    settings.largest_group = aps if options.centralized else 1
    if options.groups:
        settings.largest_group = -(-aps // options.groups)
        settings.members = ints(arena, aps, 1)
        settings.first_member = ints(arena, options.groups + 1, 1)
        for l in range(aps):
            settings.members[l] = l
        for group in range(options.groups + 1):
            settings.first_member[group] = -(-group * aps // options.groups)
        settings.after_grouping = receiver.routine
        receiver.routine = address_of(groups.run, receiver)


@kernel
def detect_arrays(
    y: Array,
    h: Array,
    noise_var: Array,
    served: Array | None,
    prior_llr: Array | None,
    options: Options,
    estimate: Array,
    estimate_var: Array,
    work: Array,
) -> int:
    """`detect_into` with all fields of the options, as a kernel that the C interface shares."""
    count, aps, antennas, users = h.shape
    if not (are_valid(options) and can_hold(estimate, 2) and can_hold(estimate_var, 1)):
        return BAD_ARGUMENT
    if not (
        y.shape == (count, aps, antennas)
        and noise_var.shape == (count, aps)
        and estimate.shape == estimate_var.shape == (count, users)
        and has_shape(served, (aps, users))
        and has_shape(prior_llr, (count, users, options.bits))
    ):
        return BAD_SHAPE
    cursor = local(Cursor, estimate)
    arena = local(Arena, estimate)
    if not begin(cursor, arena, work, (aps, antennas, users)):
        return cursor.status
    if not _is_schedule_valid(options, aps):
        return BAD_ARGUMENT

    receiver = local(Receiver, estimate)
    batch = local(Batch, estimate)
    settings = local(EpSettings, estimate)
    _set_schedule(receiver, settings, options, aps, arena)
    _choose_forms(settings, options, settings.largest_group * antennas)
    settings.scalar = options.scalar
    settings.damping = options.damping
    settings.tolerance = options.tolerance
    settings.temperature = options.temperature
    settings.cooling = options.cooling
    receiver.cancel = ints(arena, 1, 1)
    receiver.cancel[0] = 0
    receiver.settings = place_of(settings)
    receiver.axis_bits = options.bits // 2
    receiver.iterations = options.iterations
    batch.receiver = receiver
    batch.arena = arena
    batch.claimed = ints(arena, 1, 1)
    batch.aps = aps
    batch.antennas = antennas
    batch.users = users
    batch.capacity = aps * users
    batch.blocks = count
    batch.symbols = 1
    batch.pieces = 1
    batch.claimed[0] = 0
    batch.y = describe(y, local(Operand, cursor))
    batch.h = describe(h, local(Operand, cursor))
    batch.noise_var = describe(noise_var, local(Operand, cursor))
    batch.noise_var.matrix_step = noise_var.strides[1]
    batch.served = describe_shared(served, local(Operand, cursor))
    batch.prior_llr = describe_optional(prior_llr, local(Operand, cursor))
    batch.estimate = describe(estimate, local(Operand, cursor))
    batch.estimate_var = describe(estimate_var, local(Operand, cursor))
    batch.noise_cov = batch.gains = batch.weights = batch.sent = local(Operand, cursor)
    batch.passes = local(Operand, cursor)
    if is_complex(batch.noise_var) or is_complex(batch.prior_llr):
        return BAD_ARGUMENT

    arena.start += arena.used
    detect_batch(batch, MEASURE)
    if arena.start + arena.used > start_of(work) + work.size * work.itemsize:
        return SMALL_WORKSPACE
    detect_batch(batch, 0)
    return batch.status


@entry
def detect_into(
    y: Array,
    h: Array,
    noise_var: Array,
    served: Array | None,
    prior_llr: Array | None,
    options: Options,
    estimate: Array,
    estimate_var: Array,
    work: Array,
) -> int:
    """EP for compiled callers. The workspace's sizes are (L, N, K), or (3L, N, K) with groups.

    `y` is (B, L, N), `h` (B, L, N, K) and `noise_var` (B, L). `served` is (L, K) or None, and
    `prior_llr` (B, K, bits) or None. The outputs r and 1/P are (B, K). Level 4 is one centralized
    iteration.

    Example:
        >>> y, h = np.full((1, 1, 1), 2 + 0j), np.ones((1, 1, 1, 1), complex)
        >>> r, r_var = np.empty((1, 1), complex), np.empty((1, 1))
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.detect_into(y, h, np.ones((1, 1)), None, None, fk.Options(), r, r_var, work), r
        (0, array([[2.+0.j]]))
    """
    return detect_arrays(
        y, h, noise_var, served, prior_llr, completed(options), estimate, estimate_var, work
    )
