"""What solvers and ray tracers return is taken, or refused with its digits and its place."""

import numpy as np
import pytest

from fastep._network.checks import Fault, checked_allocation, checked_drop

GAINS = np.full((3, 2), -100.0)


def test_a_solvers_tolerance_and_shapes_are_taken():
    result = {
        "served": [[1 - 1e-6, 2e-7], [-1e-9, 1 + 1e-5], [1, 1]],
        "pilot_of_user": [[-1e-9], [1 - 1e-7]],
        "data_power": [[0.5, 1 + 3e-5]],
    }
    chosen = checked_allocation(result, GAINS, 2)
    assert {key: each.tolist() for key, each in chosen.items()} == {
        "served": [[True, False], [False, True], [True, True]],
        "pilot_of_user": [0, 1],
        "data_power": [0.5, 1],
    }


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"data_power": None}, "None as data_power"),
        ({"served": None}, "None as served"),
        ({"pilot_of_user": [0, None]}, "pilot_of_user with None"),
        ({"data_power": object()}, r"such as its \.value"),
        ({"data_power": [1, np.nan]}, "NaN for user 1"),
        ({"data_power": [1, 1.0012345]}, "1.0012345 for user 1"),
        ({"data_power": [0, 1]}, "0 for user 0, which switches that user off"),
        ({"data_power": [1, -3e-10]}, "-3e-10 for user 1, which switches"),
        ({"pilot_of_user": [0, 0.9987654]}, "0.9987654 for user 1"),
        ({"served": [[1, 1], [1, 1], [0.9987654, 1]]}, "0.9987654 for AP 2 and user 0"),
    ],
)
def test_refusals_of_an_allocation(result, message):
    with pytest.raises(Fault, match=message):
        checked_allocation(result, GAINS, 2)


def traced(gain_db, k_factor_db, correlation, steering):
    """A drop whose link from user 0 to AP 1 has these values."""
    drop = {
        "gain_db": GAINS.copy(),
        "k_factor_db": np.zeros((3, 2)),
        "correlation": np.tile(np.eye(2), (3, 2, 1, 1)),
        "steering": np.ones((3, 2, 2)),
    }
    for array, value in zip(
        drop.values(), (gain_db, k_factor_db, correlation, steering), strict=True
    ):
        array[1, 0] = value
    return checked_drop(drop, 3, 2, 2)


@pytest.mark.parametrize(
    "link",
    [
        (-np.inf, np.nan, np.nan, np.nan),
        (-400, np.nan, 0, 0),
        (-100, np.inf, np.nan, 1),
        (-100, np.inf, 0, 1),
        (-100, -np.inf, np.eye(2), np.nan),
    ],
)
def test_unused_entries_of_a_link_may_be_anything(link):
    drop = traced(*link)
    assert not any(np.isnan(each).any() for each in drop.values())
    np.testing.assert_array_equal(drop["correlation"][1, 0], np.eye(2))


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (
            (np.nan, 0, np.eye(2), 1),
            "gain_db with NaN for AP 1 and user 0; a blocked link has -inf",
        ),
        ((-100, np.nan, np.eye(2), 1), "k_factor_db with NaN for AP 1 and user 0"),
        ((-100, 0, np.nan, 1), "correlation with NaN for AP 1 and user 0"),
        ((-100, 0, np.eye(2), 0.5**0.5), r"modulus 1, but 0.7071\d+ for AP 1 and user 0"),
    ],
)
def test_used_entries_are_checked(link, message):
    with pytest.raises(Fault, match=message):
        traced(*link)


def test_none_in_a_drop_and_complex_positions():
    with pytest.raises(Fault, match="None as correlation"):
        checked_drop({"gain_db": GAINS, "correlation": None}, 3, 2, 2)
    places = {"ap_positions": [[1j], [2], [3 + 4j]], "user_positions": [0j, 5 + 6j]}
    drop = checked_drop({"gain_db": GAINS} | places, 3, 2, 2)
    assert drop["ap_positions"].tolist() == [[0, 1], [2, 0], [3, 4]]
