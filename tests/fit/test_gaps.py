"""The geometry of hold-outs: where the voids are, and which rows are hidden."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from sklearn_lagp import Sites, TrainingData
from sklearn_lagp._fit.validation.folds import balls, folds_like
from sklearn_lagp._fit.validation.layout import Layout

from .. import surveys

NO_ROWS = np.empty(0, dtype=np.int64)


def order_of(data):
    return np.random.default_rng(0).permutation(len(data.X))


def layout_of(X, groups=None):
    data = TrainingData.of_points((X - X.min(axis=0)) / np.ptp(X, axis=0))
    return Layout.of(data, groups, order_of(data), np.random.default_rng(0))


def folds(layout):
    gaps = folds_like(layout, order_of(layout.data), NO_ROWS, np.random.default_rng(1))
    assert len(gaps.hidden) >= 6
    return list(zip(gaps.hidden, gaps.sites, strict=True))


@pytest.mark.parametrize("columns", [1, 2, 3, 8])
@pytest.mark.parametrize("draw", ["random", "standard_normal"])
def test_scattered_rows_have_no_voids(columns, draw):
    X = getattr(np.random.default_rng(0), draw)((2000, columns))
    assert not layout_of(X).has_gaps


def test_nor_has_a_grid_or_a_yes_or_no_column():
    assert not layout_of(surveys.series_at(np.arange(40)[:, None], np.arange(50.0))).has_gaps
    X = np.random.default_rng(0).random((2000, 3))
    assert not layout_of(np.column_stack([X[:, :2], X[:, 2] > 0.5])).has_gaps


@pytest.mark.parametrize("steps", [2.5, 3, 4, 8])
@pytest.mark.parametrize("angle", [0, 0.6])
def test_lines_only_a_few_steps_apart_have_voids_and_are_hidden_whole(steps, angle):
    length = int(20 * steps)
    X = surveys.parallel_lines(np.random.default_rng(0), 20, length, angle)[0]
    layout, line = layout_of(X), np.arange(len(X)) // length
    apart = np.linalg.norm(layout.data.X[length] - layout.data.X[0])
    assert 0.45 * apart < layout.depths.max() < 0.56 * apart
    for hidden, sites in folds(layout):  # any row left on its line would give a level error away
        assert not np.isin(line[sites], line[~hidden]).any()


def test_the_sites_of_one_label_lie_on_one_line():
    X = surveys.parallel_lines(np.random.default_rng(0), 30, 300, 0.6)[0]
    layout = layout_of(X)
    gaps = folds_like(layout, order_of(layout.data), NO_ROWS, np.random.default_rng(1)).every(2)
    labels, line = gaps.line_labels(), gaps.rows[np.concatenate(gaps.sites)] // 300
    assert len(set(zip(labels, line, strict=True))) == labels.max() + 1 > 2 * len(gaps.sites)


def test_a_hole_is_a_void():
    X = np.random.default_rng(0).random((5000, 2))
    layout = layout_of(X[np.hypot(*(X - 0.5).T) > 0.2])
    assert layout.depths.max() == pytest.approx(0.2, abs=0.03)


def test_sheets_in_the_learned_scales_outrank_the_close_lines_of_a_grid():
    X = np.stack(np.meshgrid(*map(np.arange, (4, 4, 4, 9))), axis=-1).reshape(-1, 4)
    layout, rng = layout_of(X), np.random.default_rng(0)
    assert layout.has_gaps
    assert (
        layout.with_clearest_gaps(np.array([1, 30, 30, 30.0]), order_of(layout.data), rng).contrast
        > 0
    )
    assert layout.with_clearest_gaps(np.array([2, 2, 2, 2.0]), order_of(layout.data), rng) is layout


def test_learned_scales_show_lines_that_idle_columns_scatter():
    rng = np.random.default_rng(0)
    X = surveys.curved_lines(rng)[0]
    layout = layout_of(np.column_stack([X, rng.random((len(X), 5))]))
    assert not layout.has_gaps
    assert layout.with_clearest_gaps(
        np.array([1, 1, *[1e6] * 5]), order_of(layout.data), rng
    ).has_gaps
    assert layout.with_clearest_gaps(np.ones(7), order_of(layout.data), rng) is layout


@pytest.mark.parametrize("sheets", [False, True])
def test_whole_holes_and_runs_are_hidden_in_any_order(sheets):
    rng = np.random.default_rng(0)
    X = surveys.series_at(rng.random((25, 2)), np.linspace(0, 1, 30 if sheets else 90))
    X = rng.permutation(surveys.series_at(X, np.linspace(0, 1, 30)) if sheets else X)
    layout = layout_of(X)
    gaps = folds_like(layout, order_of(layout.data), NO_ROWS, np.random.default_rng(1))
    assert len(gaps.hidden) >= 6
    X = X[gaps.rows]
    for hidden, sites in zip(gaps.hidden, gaps.sites, strict=True):
        assert hidden[sites].all()
        assert np.isin(X[sites, 0], X[~hidden, 0]).mean() < 0.1


def test_a_track_is_hidden_without_those_that_cross_it():
    X = surveys.crossing_tracks(np.random.default_rng(0), 20, 400)[0]
    layout, track, own, distance = layout_of(X), np.arange(8000) // 400, [], []
    for hidden, sites in folds(layout):
        found, row = KDTree(layout.data.X[~hidden]).query(layout.data.X[sites])
        own.extend(track[~hidden][row] == track[sites])
        distance.extend(found)
    assert np.mean(own) < 0.15
    assert 0.5 < np.median(distance) / np.median(layout.depths) < 2


def test_groups_are_hidden_whole_and_once_each():
    groups = np.append(np.arange(300) % 30, [-1] * 20)
    found = folds(layout_of(np.random.default_rng(0).random((320, 2)), groups))
    assert np.array_equal(sum(hidden for hidden, _ in found), groups >= 0)
    assert not any(np.isin(groups[hidden], groups[~hidden]).any() for hidden, _ in found)


def test_a_sample_of_many_rows_has_those_that_a_trend_saw():
    data = TrainingData.of_points(np.random.default_rng(0).random((50_000, 2)))
    gaps = balls(data, order_of(data), np.arange(0, 50_000, 7), np.random.default_rng(0))
    assert len(gaps.rows) < 40_000
    assert np.isin(np.arange(0, 50_000, 7), gaps.rows).all()


def test_thinned_copies_reach_other_lines_but_not_held_out_rows():
    X = surveys.series_at(np.linspace(0, 1, 5)[:, None], np.linspace(0, 1, 4000))
    data, site = TrainingData.of_points(X), np.array([[0.3, 0.5]])
    assert data.distant(Sites.at(site), 300) is None
    assert set(X[data.nearest(Sites.at(site), 300)[0], 0]) == {0.25}
    data = data.with_thinned_copies()
    assert {0.0, 0.25, 0.5} <= set(X[data.distant(Sites.at(site), 300)[0], 0])
    rows = data.distant(Sites.at(site, gap=0.6**2), 300)[0]
    assert (rows < 0).any()
    assert np.linalg.norm(X[rows[rows >= 0]] - site, axis=1).min() > 0.6
