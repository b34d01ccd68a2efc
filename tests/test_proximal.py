"""`TotalVariation`, against CVXPY, against the gap as a caller would work it out, and against closed forms."""

import copy
import doctest
import pickle
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from manual import DOCS, run_sections
from reference import cp, noisy_picture, python
from scipy import sparse

from tvdenoise import ConvergenceWarning, TotalVariation, fused_lasso_1d, proximal, solve
from tvdenoise.solvers import batch, driver

PENALTIES = ["anisotropic", "isotropic"]


@dataclass(frozen=True)
class Model:
    """The problem, written out a second time."""

    v: np.ndarray
    lam: float
    axes: tuple
    tv: str = "anisotropic"
    weights: list | None = None
    bounds: tuple | None = None

    def operator(self, **options):
        model = {"axes": self.axes, "tv": self.tv, "edge_weights": self.weights, "bounds": self.bounds}
        return TotalVariation(self.v.shape, self.lam, **model, **options)

    def padded(self, edges, axis):
        return np.pad(edges, [(0, int(each == axis)) for each in range(self.v.ndim)])

    def limits(self):
        shapes = [np.diff(self.v, axis=axis).shape for axis in self.axes]
        triples = zip(self.weights or [1.0] * len(shapes), shapes, self.axes, strict=True)
        return np.array([self.padded(self.lam * np.broadcast_to(w, shape), axis) for w, shape, axis in triples])

    def penalty(self, x):
        sizes = self.limits() * [self.padded(np.abs(np.diff(x, axis=axis)), axis) for axis in self.axes]
        return sizes.sum() if self.tv == "anisotropic" else np.linalg.norm(sizes, axis=0).sum()

    def objective(self, x):
        x = x.astype(np.promote_types(x.dtype, float))
        return np.sum(np.abs(x - self.v) ** 2) / 2 + self.penalty(x)

    def lower_bound(self, dual):
        """min ½‖x − v‖² + ⟨Dᵀp, x⟩ over the bounds, after p has been shrunk by what rounding has put it over."""
        sizes = np.array([self.padded(np.abs(p), axis) for p, axis in zip(dual, self.axes, strict=True)])
        used = sizes / np.maximum(self.limits(), 1e-300)
        excess = max(1, (used if self.tv == "anisotropic" else np.linalg.norm(used, axis=0)).max())
        assert excess <= 1 + 1e-6
        flux = -sum(
            np.diff(p / excess, axis=axis, prepend=0, append=0) for p, axis in zip(dual, self.axes, strict=True)
        )
        mean = self.v.mean(dtype=flux.dtype)  # Dᵀp adds up to 0, so taking this off only saves digits
        x = -flux if self.bounds is None else np.clip(self.v - flux, *self.bounds) - self.v
        return np.sum(np.abs(x) ** 2) / 2 + np.sum(flux.conj() * (x + (self.v - mean))).real

    def optimum(self):
        v = self.v
        x, index, terms = cp.Variable(v.size, complex=np.iscomplexobj(v)), np.arange(v.size).reshape(v.shape), []
        for axis, limits in zip(self.axes, self.limits(), strict=True):
            following = sparse.identity(v.size, format="csr")[np.roll(index, -1, axis).ravel()]
            terms.append(cp.abs(cp.multiply(limits.ravel(), following @ x - x)))
        sizes = cp.vstack(terms) if self.tv == "anisotropic" else cp.norm(cp.vstack(terms), 2, axis=0)
        low, high = self.bounds or (None, None)
        within = ([] if low is None else [x >= low]) + ([] if high is None else [x <= high])
        cp.Problem(cp.Minimize(cp.sum_squares(cp.abs(x - v.ravel())) / 2 + cp.sum(sizes)), within).solve(cp.CLARABEL)
        return x.value.reshape(v.shape)

    def assert_proved(self, operator, x, tol):
        """The reported gap is within `tol`, and is no smaller than the one that follows from x and the dual."""
        assert (x.shape, x.dtype) == (self.v.shape, self.v.dtype)
        if self.bounds is not None:
            assert np.array_equal(x, x.clip(*self.bounds))
        objective, slack = self.objective(x), 2e-7 if tol > 1e-6 else 1e-12  # a float32 dual is a little infeasible
        assert objective - self.lower_bound(operator.dual) <= (operator.gap + slack) * objective
        assert operator.gap <= tol


def data(shape, dtype=float, seed=0):
    v = noisy_picture(shape, seed=seed)
    return (v + 1j * np.flip(noisy_picture(shape, seed=seed + 1)) if np.dtype(dtype).kind == "c" else v).astype(dtype)


def random_weights(shape, axes, seed=0):
    """A fifth of them are 0."""
    random = np.random.default_rng(seed)
    return [random.uniform(-0.5, 2, np.diff(np.empty(shape), axis=axis).shape).clip(0) for axis in axes]


@st.composite
def models(draw, dtypes=("f4", "f8", "c8", "c16")):
    shape = tuple(draw(st.lists(st.sampled_from([1, 2, 5, 8, 16, 19]), min_size=1, max_size=4)))
    shape = shape if np.prod(shape) < 8000 else shape[1:]
    axes = tuple(draw(st.permutations(range(len(shape))))[: draw(st.integers(1, 3))])
    seed = draw(st.integers(0, 99))
    v = data(shape, draw(st.sampled_from(dtypes)), seed)
    weights = draw(st.sampled_from([None, [0.5, 2, 0][: len(axes)], random_weights(shape, axes, seed)]))
    bounds = None if np.iscomplexobj(v) else draw(st.sampled_from([None, (0.25, None), (None, 0.5), (0.25, 0.5)]))
    return Model(v, draw(st.sampled_from([0.01, 0.1, 1])), axes, draw(st.sampled_from(PENALTIES)), weights, bounds)


@settings(max_examples=150)
@given(models(), st.sampled_from([1, 500, 1 << 19]))
def test_the_caller_can_check_every_gap(model, stack_pixels):
    """From cold, and then from a warm start at another τ. The batch is cut into stacks in several ways."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "_STACK_PIXELS", stack_pixels)
        tv = model.operator()
    model.assert_proved(tv, tv.prox(model.v), 1e-4)
    assert tv(model.v) == pytest.approx(model.objective(model.v), rel=1e-12)
    moved = replace(model, v=model.v + np.flip(model.v) / 20, lam=0.7 * model.lam)
    moved.assert_proved(tv, tv.prox(moved.v, 0.7), 1e-4)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(("shape", "axes"), [((30,), (0,)), ((7, 3, 6), (2, 0)), ((4, 5, 2, 3), (0, 1, 3))])
@pytest.mark.parametrize(("dtype", "bounds"), [(float, None), (float, (0.3, 0.6)), (complex, None)])
def test_it_finds_what_cvxpy_does(penalty, shape, axes, dtype, bounds):
    model = Model(data(shape, dtype), 0.08, axes, penalty, random_weights(shape, axes), bounds)
    tv = model.operator(tol=1e-8, max_iter=10**5)
    x = tv.prox(model.v)
    assert np.abs(x - model.optimum()).max() < 5e-4
    model.assert_proved(tv, x, 1e-8)


@given(models(), st.integers(1, 6))
def test_a_fixed_count_gives_no_warning_and_a_true_gap(model, count):
    tv = model.operator(tol=0, max_iter=count)
    for _ in range(2):
        model.assert_proved(tv, tv.prox(model.v), 1)
        assert tv.iterations == count or (tv.iterations, tv.gap) == (0, 0)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("count", [7, 300])
def test_a_fixed_count_goes_on_past_any_gap(penalty, dtype, count):
    tv = TotalVariation((40, 50), 0.02, tv=penalty, tol=0, max_iter=count)
    tv.prox(data((40, 50), dtype))
    assert tv.iterations == count
    assert tv.gap < (1e-5 if count == 300 else 0.1)


def test_the_cap_gives_one_warning_in_a_loop():
    tv = TotalVariation((40, 50), 0.3, max_iter=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for seed in range(3):
            tv.prox(data((40, 50), seed=seed))
    assert [(each.category, each.filename) for each in caught] == [(ConvergenceWarning, __file__)]


@pytest.mark.parametrize("penalty", PENALTIES)
def test_pixel_weights_are_one_way_to_make_edge_weights(penalty):
    v, w = data((20, 37)), np.random.default_rng(0).uniform(0, 2, (20, 37))
    tv = TotalVariation(v.shape, 0.1, tv=penalty, edge_weights=[(w[1:] + w[:-1]) / 2, (w[:, 1:] + w[:, :-1]) / 2])
    x, solution = tv.prox(v), solve(v, 0.1, tv=penalty, weights=w)
    assert np.sum((x - v) ** 2) / 2 + tv(x) == pytest.approx(solution.objective, rel=1e-4)


def test_weights_broadcast_and_are_copied():
    v, down, across = data((3, 9, 20)), np.linspace(0, 2, 20), np.array([1.0, 0.0, 3.0]).reshape(3, 1, 1)
    model = Model(v, 0.1, (1, 2), weights=[down.copy(), across.copy()])
    tv = TotalVariation(v.shape, 0.1, axes=(-2, -1), edge_weights=[down, across])
    down[...] = across[...] = 7
    model.assert_proved(tv, tv.prox(v), 1e-4)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("lam", [0.07, 0.5])
@pytest.mark.parametrize("brighter", [10, 1e4])
def test_a_bright_picture_does_not_spoil_a_faint_one(penalty, lam, brighter):
    faint = Model(data((40, 40)), lam, (0, 1), penalty)
    tv = TotalVariation((3, 40, 40), lam, axes=(1, 2), tv=penalty)
    x = tv.prox(np.array([faint.v, brighter * data((40, 40), seed=1), np.zeros((40, 40))]))
    assert faint.lower_bound([p[0] for p in tv.dual]) >= faint.objective(x[0]) * (1 - 5e-3)


def test_lines_are_solved_exactly():
    v = data((50, 7, 3))
    x = TotalVariation(v.shape, 0.2, axes=0).prox(v)
    assert np.allclose(x, np.apply_along_axis(fused_lasso_1d, 0, v, 0.2), rtol=0, atol=1e-13)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(1, 9, 20), (3, 9, 20), (3, 20), (2, 3, 4, 5)])
@pytest.mark.parametrize("lam", [1e3, 1e300])
def test_a_huge_lam_gives_each_picture_its_mean(penalty, dtype, shape, lam):
    axes = tuple(range(1, len(shape)))
    v = data(shape, dtype)
    x = TotalVariation(shape, lam, axes=axes, tv=penalty).prox(v, 1e10)
    assert np.allclose(x, v.mean(axes, keepdims=True), rtol=0, atol=1e-5)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(("bounds", "expected"), [((0.5, None), 0.5), ((7, 9), 7), ((0.3, 0.3), 0.3), ((None, -1), -1)])
def test_a_flat_answer_may_lie_on_a_bound(penalty, bounds, expected):
    model = Model(data((9, 20)), 1e9, (0, 1), penalty, bounds=bounds)
    tv = model.operator()
    x = tv.prox(model.v)
    assert np.all(x == expected)
    model.assert_proved(tv, x, 1e-4)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("offset", [0.3, 0.31, 0.32, 0.33])
def test_what_lies_on_a_bound_meets_it_exactly(penalty, dtype, offset):
    x = TotalVariation((30, 40), 0.1, tv=penalty, bounds=(0, None)).prox(data((30, 40), dtype) - offset)
    assert np.all(x[-6:, :6] == 0)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("scale", [1e-290, 1e-12, 1e15, 1e290])
def test_the_scale_does_not_matter(penalty, scale):
    model = Model(data((2, 12, 17)), 0.1, (1, 2), penalty, bounds=(0.25, 0.5))
    tv = TotalVariation((2, 12, 17), 0.1 * scale, axes=(1, 2), tv=penalty, bounds=(0.25 * scale, 0.5 * scale))
    x = tv.prox(model.v * scale) / scale
    assert model.lower_bound([p / scale for p in tv.dual]) >= model.objective(x) * (1 - 1e-4)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(("dtype", "offset"), [("f2", 30), ("f4", 3e5), ("f8", 1e14)])
def test_the_gap_is_that_of_the_answer_as_it_was_rounded(penalty, dtype, offset):
    v = (data((30, 40)) + offset).astype(dtype)
    tv = TotalVariation(v.shape, 0.1, tv=penalty)
    with pytest.warns(ConvergenceWarning, match="rounding the result to float"):
        x = tv.prox(v)
    centred = Model(v.astype(float) - offset, 0.1, (0, 1), penalty)
    centred.assert_proved(tv, x.astype(float) - offset, 0.1)
    assert tv.gap > 1e-3


@pytest.mark.parametrize(
    ("v", "options"),
    [
        (data((5, 20)), {"lam": 0}),
        (data((5, 20)), {"edge_weights": [0, np.zeros(19)]}),
        (np.full((5, 20), 0.1 + 0.7j), {}),
        (np.repeat([[0.1], [0.7]], 20, axis=1), {"axes": 1}),
        (np.repeat([0.1, 0.7], 100).reshape(2, 5, 20), {"axes": (1, 2)}),
        (np.array([0.3]), {}),
    ],
)
def test_where_there_is_nothing_to_smooth_the_input_comes_back(v, options):
    tv = TotalVariation(v.shape, **options)
    x = tv.prox(v)
    assert np.array_equal(x, v)
    assert not np.shares_memory(x, v)
    assert (tv.gap, tv(x)) == (0, 0)
    assert not any(p.any() for p in tv.dual)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("lam", [0.05, 0.4])
@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_a_warm_start_saves_iterations_until_it_is_forgotten(penalty, lam, dtype):
    v = data((70, 50), dtype)
    tv = TotalVariation(v.shape, lam, tv=penalty)
    first, cold = tv.prox(v), tv.iterations
    for factor, tau in ((1.001, 1), (1.002, 1.003)):
        tv.prox(v * factor, tau)
        assert tv.iterations <= cold / 2
    tv.reset()
    assert np.array_equal(tv.prox(v), first)
    assert tv.iterations == cold


@pytest.mark.parametrize(("scale", "tau"), [(1e-8, 1), (1, 1e12), (1e-2, 1e2)])
def test_a_start_that_would_swamp_the_data_is_dropped(scale, tau):
    tv, v = TotalVariation((40, 40), 1, tv="isotropic"), data((40, 40))
    cold = tv.prox(v.T * scale, tau)
    count = tv.iterations
    tv.prox(v)
    assert np.array_equal(tv.prox(v.T * scale, tau), cold)
    assert tv.iterations == count


def test_a_hard_call_does_not_slow_the_easy_ones_for_long():
    tv, counts = TotalVariation((70, 50), 0.05), []
    for seed in (0, 1, 2, 2, 2, 2, 2, 2):
        tv.prox(data((70, 50), seed=seed))
        counts.append(tv.iterations)
    assert counts[2] > 12 >= counts[3] > counts[-1] == 2


@pytest.mark.parametrize(("shape", "dtype"), [((3, 65, 70), float), ((2, 64, 67), complex), ((4, 129), complex)])
def test_a_start_at_half_the_size_serves_stacks_and_complex_pixels(monkeypatch, shape, dtype):
    model = Model(data(shape, dtype), 1, tuple(range(1, len(shape))), "isotropic")
    tv, without = model.operator(), model.operator()
    model.assert_proved(tv, tv.prox(model.v), 1e-4)
    monkeypatch.setattr(driver, "coarse_problem", lambda space: None)
    without.prox(model.v)
    assert tv.iterations < without.iterations


def test_one_operator_takes_one_type_after_another():
    tv = TotalVariation((2, 9, 20), 0.1, axes=(1, 2))
    for seed, dtype in enumerate(["f4", "c16", ">f8", "c8", "f8", "g"]):
        model = Model(data((2, 9, 20), dtype, seed), 0.1, (1, 2))
        model.assert_proved(tv, tv.prox(model.v), 1e-4)


def test_integers_are_not_scaled():
    x = TotalVariation(4, 10).prox(np.array([0, 0, 200, 200], np.uint8))
    assert x.dtype == np.float64
    assert x == pytest.approx([5, 5, 195, 195])


@pytest.mark.parametrize("axes", [(0, 1), (1, 2)])
@pytest.mark.parametrize("flat", [False, True])
def test_the_layout_of_v_and_out_changes_nothing(monkeypatch, axes, flat):
    monkeypatch.setattr(batch, "_STACK_PIXELS", 1)
    v = data((4, 9, 20))

    def prox(values, out=None):
        result = TotalVariation((4, 9, 20), 0.1, axes=axes).prox(values, out=out)
        assert out is None or result is out
        return result

    expected = prox(v)
    if flat:
        v, expected = v.ravel(), expected.ravel()
    v.flags.writeable = False
    own, longer = v.copy(), np.concatenate([v, v])
    assert np.array_equal(prox(np.asfortranarray(v)), expected)
    assert np.array_equal(prox(v, np.empty((*v.shape, 2))[..., 0]), expected)
    assert np.array_equal(prox(own, own), expected)
    assert np.array_equal(prox(longer[: len(v)], longer[1 : len(v) + 1]), expected)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("lam", [0.03, 0.3])
def test_the_threads_change_no_bit(monkeypatch, penalty, lam):
    """Two threads each take whole stacks, and five share each one."""
    monkeypatch.setattr(batch, "_STACK_PIXELS", 1 << 17)
    v = data((170, 50, 61), "f4")
    results = [TotalVariation(v.shape, lam, axes=(1, 2), tv=penalty, threads=n).prox(v) for n in (1, 2, 5)]
    assert np.array_equal(results[0], results[1])
    assert np.array_equal(results[0], results[2])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda tv: pickle.loads(pickle.dumps(tv))])
def test_a_copy_keeps_the_warm_start(duplicate):
    tv = TotalVariation((20, 30), 0.1)
    tv.prox(data((20, 30)))
    other = duplicate(tv)
    assert np.array_equal(other.prox(data((20, 30)) * 1.01), tv.prox(data((20, 30)) * 1.01))


@pytest.mark.parametrize("tau", [0.3, np.float32(4), np.array([4.0])])
def test_the_conjugate_of_a_pair_projects_on_a_segment(tau):
    """For two pixels the conjugate allows only (−p, p) with |p| ≤ λ, whatever τ is."""
    tv = TotalVariation(2, 0.5)
    assert tv.proxdual([1.0, 1.4], tau) == pytest.approx([-0.2, 0.2])
    assert tv.proxdual([5.0, 1.0], tau) == pytest.approx([0.5, -0.5])
    assert tv.proxdual(np.array([0, 3 + 4j], "c8"), tau) == pytest.approx([-0.3 - 0.4j, 0.3 + 0.4j], abs=0.01)


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"shape": (4, 0)}, ValueError, "shape must be 1 or more"),
        ({"shape": ()}, ValueError, "shape is empty"),
        ({"shape": np.zeros((4, 5))}, TypeError, r"not an array of the shape \(4, 5\)"),
        ({"shape": (2, 3, 4, 5)}, ValueError, "choose them with axes="),
        ({"lam": -1}, ValueError, "lam must be"),
        ({"lam": "auto"}, TypeError, "lam must be"),
        ({"axes": "YX"}, TypeError, "axes must be a tuple of whole numbers"),
        ({"axes": (0, 2)}, ValueError, "not an axis of a 2-D"),
        ({"axes": (1, -1)}, ValueError, "twice"),
        ({"tv": "iso"}, ValueError, "tv must be one of"),
        ({"edge_weights": 2}, TypeError, "one array for each axis"),
        ({"edge_weights": np.ones((4, 5))}, ValueError, "has 4 items"),
        ({"edge_weights": [1, np.ones((4, 5))]}, ValueError, r"edge_weights\[1\] has the shape \(4, 5\).*\(4, 4\)"),
        ({"edge_weights": [-1, 1]}, ValueError, "negative"),
        ({"edge_weights": [1, [1, np.nan, 1, 1]]}, ValueError, "NaN"),
        ({"edge_weights": [1, 1e30]}, ValueError, "above 1e"),
        ({"edge_weights": [1, 1j]}, TypeError, "real numbers"),
        ({"bounds": 0}, TypeError, "pair"),
        ({"bounds": (np.zeros((4, 5)), 1)}, TypeError, "lower bound must be a number"),
        ({"bounds": (1, 0)}, ValueError, "no number lies"),
        ({"bounds": (np.nan, 0)}, ValueError, "no number lies"),
        ({"tol": -1}, ValueError, "tol must be"),
        ({"max_iter": 0}, ValueError, "max_iter must be"),
        ({"threads": 1.5}, TypeError, "threads must be"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(options, error, cause):
    with pytest.raises(error, match=cause) as raised:
        TotalVariation(**{"shape": (4, 5), **options})
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"v": np.zeros((5, 4))}, ValueError, r"give it \(4, 5\), or 20 flat"),
        ({"v": np.r_[np.zeros(19), np.nan]}, ValueError, "NaN"),
        ({"v": np.r_[np.zeros(19), np.inf]}, ValueError, "infinite"),
        ({"v": np.zeros(20, complex), "out": None}, ValueError, "bounds are for real data"),
        ({"v": np.ma.masked_equal(np.arange(20.0), 3)}, ValueError, "masked"),
        ({"v": "picture.png"}, TypeError, "array of real or complex"),
        ({"tau": -1}, ValueError, "tau must be"),
        ({"tau": np.ones(20)}, ValueError, "tau must be one number"),
        ({"out": np.zeros(20, "f4")}, ValueError, "out must have"),
        ({"out": np.broadcast_to(0.0, 20)}, ValueError, "read-only"),
        ({"out": [0.0] * 20}, TypeError, "out must be a NumPy array"),
    ],
)
def test_a_bad_call_is_refused_before_anything_changes(monkeypatch, arguments, error, cause):
    monkeypatch.setattr(batch, "_STACK_PIXELS", 1)
    tv, out = TotalVariation((4, 5), 0.1, axes=1, bounds=(0, None)), np.full(20, 7.0)
    tv.prox(data((4, 5)))
    dual = tv.dual
    with pytest.raises(error, match=cause):
        tv.prox(**{"v": np.arange(20.0), "out": out, **arguments})
    assert np.all(out == 7)
    assert np.array_equal(tv.dual[0], dual[0])


def test_a_setting_cannot_be_changed_in_vain():
    with pytest.raises(AttributeError):
        TotalVariation((4, 5)).lam = 2


def test_other_callers_do_not_import_it():
    code = "import sys, tvdenoise; tvdenoise.denoise; print('tvdenoise.solvers.batch' in sys.modules)"
    assert python(code).stdout.strip() == "False"


def test_the_example_in_the_docstring():
    failed, attempted = doctest.testmod(proximal)
    assert attempted
    assert not failed


def test_the_manual_prints_what_it_says(capsys):
    found = run_sections("operator.md", "An MRI slice", "Checking a result")
    printed, page = capsys.readouterr().out.splitlines(), (DOCS / "operator.md").read_text("utf-8")
    assert len(printed) == 2
    assert all(f"    {line}\n" in page for line in printed)
    assert found["measured"].mean() == pytest.approx(1 / 5, abs=0.01)
    assert found["lower_bound"] == pytest.approx(found["objective"], rel=1e-4)
