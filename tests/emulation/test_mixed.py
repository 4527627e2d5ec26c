"""Integer, categorical and log-scaled inputs."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.emulation import (
    Categorical,
    Integer,
    Optimizer,
    Real,
    calibrate,
    failure_probability,
    minimize,
    sensitivity,
    suggest_runs,
)

OFFSET = {"steel": 1.0, "oak": 0.0, "glass": 2.0}
STUFF = Categorical(list(OFFSET))
MIXED = {"stuff": STUFF, "rate": Real(1e-6, 1, log=True), "ribs": Integer(1, 20)}
SMALL = {"stuff": STUFF, "ribs": Integer(1, 5)}


def cost(x):
    return OFFSET[x["stuff"]] + (np.log10(x["rate"]) + 4) ** 2 + (x["ribs"] - 7) ** 2 / 16


def rough(x):
    return OFFSET[x["stuff"]] + np.sin(1e3 * x["ribs"] * len(x["stuff"]))


def rows(frame):
    return sorted(map(tuple, frame.to_numpy(object)))


def test_minimize_finds_the_label_the_whole_number_and_the_decade():
    found = minimize(cost, MIXED, max_runs=28)
    assert (found.x["stuff"], found.x["ribs"], type(found.x["ribs"])) == ("oak", 7, int)
    assert found.x["rate"] == pytest.approx(1e-4, rel=0.25)
    assert (found.fun, found.X["ribs"].dtype) == (cost(found.x), np.int64)
    assert not found.X.duplicated().any()


def test_the_first_design_is_even_in_labels_numbers_and_decades():
    runs = Optimizer(MIXED | {"ribs": Integer(-1, 2)}).ask(12)
    for column, each in ("stuff", 4), ("ribs", 3):
        assert set(runs[column].value_counts()) == {each}
    assert_array_equal(np.sort(np.floor(np.log10(runs["rate"]))), np.repeat(range(-6, 0), 2))


@pytest.mark.filterwarnings("error")
def test_minimize_ends_when_a_finite_space_is_used_up():
    found = minimize(lambda x: np.nan if x["ribs"] == 2 else rough(x), SMALL, max_runs=50)
    assert rows(found.X) == sorted(product(OFFSET, range(1, 6)))
    assert (found.success, found.fun) == (True, np.nanmin(found.objectives))
    assert "all that there are" in found.message
    assert minimize(rough, SMALL, resume=found).nfev == 15


def test_batches_repeat_no_finished_or_pending_run():
    optimizer = Optimizer(SMALL, initial_runs=6)
    optimizer.tell({"stuff": ["oak", "oak"], "ribs": [1, 9]}, [0.5, 0.2])  # the second is outside
    first = optimizer.ask(7)
    optimizer.tell(first[:5], first[:5].apply(rough, axis=1))
    with pytest.warns(UserWarning, match="Only 7 of the 9"):
        second = optimizer.ask(9)
    assert sorted([("oak", 1), *rows(first), *rows(second)]) == sorted(product(OFFSET, range(1, 6)))
    with pytest.warns(UserWarning, match="Only 0 of the 1"):
        assert optimizer.ask().shape == (0, 2)
    assert rows(optimizer.ask(2, pending=second)) == rows(first[5:])


def test_a_neighbouring_whole_number_is_not_the_pending_run():
    optimizer = Optimizer({"n": Integer(0, 1000)})
    asked = optimizer.ask()
    optimizer.tell(asked + 1, [1.0])
    assert optimizer.pending.equals(asked)


@pytest.mark.slow
@pytest.mark.parametrize("noisy", [True, "auto"])
def test_under_noise_good_runs_are_repeated(noisy):
    rng, optimizer = np.random.default_rng(0), Optimizer(SMALL, noisy=noisy)
    optimizer.tell([["glass", 1]] * 2, [6.3, 5.8])
    for _ in range(10):
        runs = optimizer.ask(5)
        optimizer.tell(runs, rng.normal(runs["stuff"].map(OFFSET) + (runs["ribs"] - 3) ** 2, 0.3))
    found = optimizer.result()
    assert (found.nfev, found.noisy, [*found.x]) == (52, True, ["oak", 3])
    assert abs(found.fun) < 0.2
    assert rows(found.X).count(("oak", 3)) > 8


@pytest.mark.slow
def test_an_input_may_first_vary_after_the_kernel_was_learned():
    rng, bounds = np.random.default_rng(0), MIXED | {"stuff": Categorical(["steel", "oak"])}
    earlier = pd.DataFrame({"rate": 10 ** rng.uniform(-6, 0, 26), "ribs": rng.integers(1, 21, 26)})
    optimizer, runs = Optimizer(bounds), earlier.assign(stuff="steel")
    for _ in range(4):
        optimizer.tell(runs, runs.apply(cost, axis=1))
        runs = optimizer.ask(4)
    assert optimizer.result().fun < 0.5


@pytest.mark.parametrize("labels", [[16, 64, 32], [None, "l1", (8, 8)], [True, False]])
def test_labels_come_back_as_given_and_survive_a_pickle(labels):
    optimizer = Optimizer({"label": Categorical(labels), "x": (0, 1), "n": Integer(3, 3)})
    runs = optimizer.ask(10)
    optimizer.tell(runs, [(each != labels[1]) + x for each, x, _ in runs.to_numpy(object)])
    saved = pickle.dumps(optimizer)
    assert b"sklearn_lagp._" not in saved
    assert b"emulation._" not in saved + pickle.dumps(MIXED)
    assert pickle.loads(saved).ask().equals(optimizer.ask())
    assert repr(optimizer.result().x["label"]) == repr(labels[1])


def test_plain_pairs_by_name_still_give_the_function_an_array():
    assert minimize(lambda x: x[0], {"a": (0, 1)}, max_runs=2).X.shape == (2, 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(2, 1), "in order"),
        (lambda: Integer(0, 2.5), "whole ends"),
        (lambda: Categorical("ab"), "list of distinct labels"),
        (lambda: Categorical(["a", "a"]), "list of distinct labels"),
        (lambda: Categorical([]), "list of distinct labels"),
        (lambda: Optimizer({"a": ["oak", "steel"]}), "Categorical"),
        (lambda: Optimizer(SMALL).tell([["pine", 1]], [1]), "'pine' for the input 'stuff'"),
        (lambda: Optimizer(SMALL).tell([["oak", 1.5]], [1]), "fractions"),
    ],
)
def test_bad_bounds_and_runs(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def simulator(runs):
    return runs["stuff"].map(OFFSET) + 2 * runs["a"] + runs["b"] ** 2


@pytest.fixture(scope="module")
def emulated():
    runs = Optimizer({"a": (0, 1), "stuff": STUFF, "b": (0, 1)}).ask(45)
    return Local().fit(runs, simulator(runs)), runs


def test_suggested_runs_go_to_the_label_that_lacks_them():
    runs = Optimizer({"stuff": STUFF, "x": (0, 1)}).ask(36)
    runs = runs[(runs["stuff"] != "oak") | (runs["x"] < 0.3)]
    model = Local().fit(runs, np.sin(6 * runs["x"] + 2 * runs["stuff"].map(OFFSET)))
    new = suggest_runs(model, 2)
    assert list(new["stuff"]) == ["oak", "oak"]
    assert new["x"].min() > 0.3


@pytest.mark.slow
def test_suggested_runs_keep_to_their_kinds(emulated):
    bounds = {"stuff": Categorical(["glass", "oak"]), "a": Real(1e-4, 1, True), "b": Integer(0, 1)}
    new = suggest_runs(emulated[0], 12, bounds)
    assert (set(new["stuff"]), set(new["b"])) == ({"glass", "oak"}, {0, 1})
    assert new["a"].median() < 0.1
    likely = {"stuff": {"oak": 1, "steel": 0}, "a": Real(0, 1), "b": Real(0, 1)}
    assert list(suggest_runs(emulated[0], 2, distributions=likely)["stuff"]) == ["oak", "oak"]


@pytest.mark.parametrize("declared", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_suggested_runs_use_up_a_finite_space(declared):
    grid = pd.DataFrame(product([64, 16, 32], range(6)), columns=["size", "n"])
    y = np.log2(grid["size"]) + np.sin(grid["n"] / 2)
    grid = grid.astype({"size": "category" if declared else int})
    done, failed, rest = grid[grid["n"] % 2 == 0], grid[1:2], grid[grid["n"] % 2 == 1][1:]
    model = Local().fit(done, y[done.index])
    bounds = {"size": Categorical([16, 32, 64]), "n": Integer(0, 5)}
    with pytest.warns(UserWarning, match="Only 8 of the 10"):
        new = suggest_runs(model, 10, bounds, failed=failed)
    assert rows(new) == rows(rest)
    assert pd.concat([done, new]).dtypes.equals(done.dtypes)
    with pytest.warns(UserWarning, match="Only 0 of the 1"):
        assert suggest_runs(model.fit(grid, y), 1, candidates=grid).empty


@pytest.mark.slow
def test_sensitivity_to_a_category(emulated):
    found = sensitivity(emulated[0], {"stuff": STUFF, "a": Real(0, 1), "b": Real(0.5, 0.5)}, n=2048)
    assert_allclose(found.first_order, [1 / 3, 2 / 3, 0], atol=0.02)
    assert_allclose(found.main_effects[1], [OFFSET[x] + 1.25 for x in found.grid[1]], atol=0.02)


@pytest.mark.parametrize(
    ("stuff", "truth"),
    [({"glass": 1, "oak": 9}, 0.05), pytest.param("glass", 0.5, marks=pytest.mark.slow)],
)
def test_failure_probability_with_shares_of_labels(emulated, stuff, truth):
    inputs = {"stuff": stuff, "a": stats.uniform(), "b": 0.5}
    found = failure_probability(emulated[0], inputs, 3.25, n=4096)
    assert found.estimate == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_calibration_with_a_discrepancy_for_each_label(emulated):
    field = Optimizer({"stuff": STUFF, "a": (0, 1)}, random_state=1).ask(24)
    truth, noise = simulator(field.assign(b=0.7)), np.random.default_rng(0).normal(0, 0.02, 24)
    found = calibrate(emulated[0], field, truth + noise, discrepancy=False)
    assert found.best == pytest.approx([0.7], abs=0.015)
    truth += 0.3 * (field["stuff"] == "oak")
    found = pickle.loads(pickle.dumps(calibrate(emulated[0], field, truth + noise)))
    assert_allclose(found.predict(field[::-1]), truth[::-1], atol=0.04)


def test_bad_labels_for_a_model(emulated):
    model, runs = emulated
    box = {"a": (0, 1), "b": (0, 1)}
    for make, words in (
        (lambda: suggest_runs(model, 1, box | {"stuff": (0, 2)}), r"Categorical.*\['stuff'\]"),
        (lambda: suggest_runs(model, 1, box | {"stuff": Categorical(["pine"])}), "one of .*'oak'"),
        (lambda: suggest_runs(model, 1, box | {"stuff": STUFF, "a": STUFF}), "Give a number"),
        (lambda: sensitivity(model, [0, stats.norm(), 0]), "for the input 'stuff'"),
        (lambda: sensitivity(model, [0, {"oak": -1}, 0]), "shares of stuff"),
        (lambda: calibrate(model, runs[["a", "b"]], runs["a"]), "'stuff' holds categories"),
    ):
        with pytest.raises(ValueError, match=words):
            make()
