"""Undoing a blur: the objective and the bound against CVXPY, and the picture against the truth."""

import numpy as np
import pytest
import tifffile
from reference import clean_picture, cp, listing, load, noisy_picture, psnr, save, weighted_differences
from scipy import signal
from skimage import data

from tvdenoise import denoise, solve
from tvdenoise.deconvolution.problem import Blur, BlurredProblem, Brightness, ScaledProblem
from tvdenoise.deconvolution.solver import DeconvolutionAdmm
from tvdenoise.settings import Settings
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.workspace import Workspace

HOOK = np.array([[0, 0, 0, 3], [1, 2, 4, 2], [-0.05, 1, 0, 0]]) / 12.95  # not symmetric, and even in one size


def optimum(y, kernel, lam, low, high, tv="anisotropic", axis_weights=None, soft=0.0, misfit=None, weights=None):
    """The least objective, and the part of the solution that lies in the frame."""
    shape = tuple(n + k - 1 for n, k in zip(y.shape, kernel.shape, strict=True))
    frame = tuple(slice(k - 1 - k // 2, k - 1 - k // 2 + n) for n, k in zip(y.shape, kernel.shape, strict=True))
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    blur = np.array([signal.convolve(unit, kernel, "valid", "direct").ravel() for unit in units]).T
    seen, theta = ~np.isnan(y).ravel(), cp.Variable(len(units))

    def differences(weights):
        return cp.vstack([d @ theta for d in weighted_differences(np.zeros(shape), weights, axis_weights)])

    if weights is not None:
        weights = np.pad(
            weights, [(part.start, size - part.stop) for part, size in zip(frame, shape, strict=True)], "edge"
        )
    steps = differences(weights)
    penalty = cp.sum(cp.abs(steps)) if tv == "anisotropic" else cp.sum(cp.norm(steps, 2, axis=0))
    fitted, given = blur[seen] @ theta, y.ravel()[seen]
    goal = cp.sum_squares(fitted - given) / 2 if misfit is None else misfit(fitted, given)
    goal += lam * penalty + cp.sum(cp.multiply(soft, cp.square(differences(None)))) / 2
    problem = cp.Problem(cp.Minimize(goal), [theta >= low, theta <= high])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return problem.value, theta.value.reshape(shape)[frame]


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize("soft", [0.0, 0.05])
@pytest.mark.parametrize("case", ["photons", "photons, isotropic", "photons in a volume", "weights", "saturated"])
def test_the_bound_of_each_further_term(case, soft, tol):
    kernel, tv = HOOK.clip(0) / HOOK.clip(0).sum(), "isotropic" if "isotropic" in case else "anisotropic"
    shape = (4, 7, 8) if "volume" in case else (13, 17)
    kernel = np.array([kernel, kernel[::-1]]) / 2 if "volume" in case else kernel
    y = np.random.default_rng(0).poisson(20 * (clean_picture(shape) - 0.2)) / 20
    y[..., 5, 5] = np.nan
    blur, misfit, weights, high = Blur(kernel, (0.0, 2.0), soft), None, None, 2.0
    if "photons" in case:
        blur = blur._replace(light=Brightness(zero=-0.02, darkest=0.0, typical=0.3), has_photons=True, has_floor=True)

        def misfit(fitted, given):
            return 0.32 * cp.sum(cp.kl_div(given + 0.02, fitted + 0.02))

    elif case == "weights":
        weights = np.linspace(0.2, 3, y.size).reshape(shape)
    else:
        y, high = np.minimum(y, 0.4), 1e3
        blur = blur._replace(saturated=y == 0.4, box=(0.0, 5.0))

        def misfit(fitted, given):
            below = cp.sum_squares(fitted[given < 0.4] - given[given < 0.4])
            return (below + cp.sum_squares(cp.pos(0.4 - fitted[given == 0.4]))) / 2

    problem = BlurredProblem(y, 0.02, isotropic=tv == "isotropic", weights=weights, missing=np.isnan(y), blur=blur)
    proof = Run(problem, Settings(tol=tol, max_iter=50_000), method=DeconvolutionAdmm).finish().certificate
    best, _ = optimum(y, kernel, 0.02, 0, high, tv, soft=soft, misfit=misfit, weights=weights)
    assert proof.gap <= tol
    assert proof.bound - 1e-7 <= best <= proof.objective + 1e-7


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
@pytest.mark.parametrize("tv", ["anisotropic", "isotropic"])
@pytest.mark.parametrize("case", ["bytes", "floats with holes", "volume"])
def test_the_objective_and_the_bound(case, tv, tol):
    kernel, model = HOOK, {"tv": tv}
    y = noisy_picture((4, 7, 8) if case == "volume" else (13, 17))
    if case == "volume":
        kernel, model = np.array([HOOK, HOOK[::-1]]) / 2, {"tv": tv, "axis_weights": (0.5, 1, 2)}
    if case == "floats with holes":
        y[4:6, 5:9] = np.nan
    image, low, high = y, 3 * np.nanmin(y) - 2 * np.nanmax(y), 3 * np.nanmax(y) - 2 * np.nanmin(y)
    if case == "bytes":  # so much is at black and white that the box holds the answer back
        image = np.rint((2 * y - 0.4).clip(0, 1) * 255).astype("u1")
        y, low, high = image / 255, 0, 1
    found = solve(image, 0.02, psf=kernel * 7, tol=tol, volume=case == "volume", **model)
    best, picture = optimum(y, kernel, 0.02, low, high, **model)
    assert found.gap <= tol
    assert found.objective * (1 - found.gap) - 1e-8 <= best <= found.objective + 1e-8
    assert np.array_equal(np.isnan(found.image), np.isnan(y))
    assert np.nanmean(np.abs(found.image - picture)) < 0.3 * tol**0.5


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize("has_photons", [False, True])
@pytest.mark.parametrize("case", ["plane", "isotropic", "volume", "with soft"])
def test_the_bound_with_roughness(case, has_photons, tol):
    """The brightness is read from the problem. The objective that it must give is written here."""
    kernel, shape, axis_weights = HOOK.clip(0) / HOOK.clip(0).sum(), (13, 17), None
    if case == "volume":
        kernel, shape, axis_weights = np.array([kernel, kernel[::-1]]) / 2, (4, 7, 8), (0.5, 1, 1)
    tv, soft = "isotropic" if case == "isotropic" else "anisotropic", 0.02 * (case == "with soft")
    y = np.random.default_rng(0).poisson(20 * (clean_picture(shape) - 0.2)) / 20
    y[..., 5, 5] = np.nan
    blur = Blur(kernel, (0.0, 2.0), soft, 0.1, Brightness(-0.02, 0.0, 0.3), has_photons, has_floor=True)
    problem = BlurredProblem(y, 0.01, 1.0, tv == "isotropic", axis_weights, missing=np.isnan(y), blur=blur)
    proof = Run(problem, Settings(tol=tol, max_iter=50_000), method=DeconvolutionAdmm).finish().certificate

    scaled = ScaledProblem(Workspace(problem, 1, single=False))
    brightness = scaled.unit * scaled._local_brightness(0.02 / scaled.unit, 0.32 / scaled.unit)
    assert brightness.max() > 5 * brightness.min()
    own = soft + 0.1 * 0.32 / brightness
    softs = [own if tv == "isotropic" else (own + np.roll(own, -1, axis)) / 2 for axis in range(y.ndim)]

    def likelihood(fitted, given):
        return 0.32 * cp.sum(cp.kl_div(given + 0.02, fitted + 0.02))

    misfit = likelihood if has_photons else None
    best, _ = optimum(y, kernel, 0.01, 0, 2, tv, axis_weights, np.reshape(softs, (y.ndim, -1)), misfit)
    assert proof.gap <= tol
    assert proof.bound - 1e-7 <= best <= proof.objective + 1e-7


def blurred(clean, kernel, sigma=0.008):
    seen = signal.fftconvolve(clean, kernel / kernel.sum(), "valid")
    frame = tuple(slice(k - 1 - k // 2, k - 1 - k // 2 + n) for n, k in zip(seen.shape, kernel.shape, strict=True))
    return seen + np.random.default_rng(0).normal(0, sigma, seen.shape), clean[frame]


@pytest.mark.parametrize("sigma", [0, 0.008, 0.05])
@pytest.mark.parametrize("kernel", [np.eye(9, 6) + np.eye(9, 6, -3), np.ones((5, 5)), np.ones((1, 1))])
def test_the_automatic_lam_sharpens_right_up_to_the_border(kernel, sigma):
    y, clean = blurred(data.camera()[80:230, 150:330] / 255, kernel, sigma)
    result, rim = denoise(y, psf=kernel), np.ones(y.shape, bool)
    rim[4:-4, 4:-4] = False
    least = -0.5 if kernel.size == 1 else 1.5
    assert psnr(result, clean) > min(psnr(y, clean), 45) + least
    assert psnr(result[rim], clean[rim]) > min(psnr(y[rim], clean[rim]), 45) - 0.5


def test_the_command(tv):
    kernel = np.rint(255 * HOOK.clip(0) / HOOK.max()).astype("u1")
    scene = data.astronaut()[40:140, 150:270] / 255
    pairs = [blurred(scene[..., k], kernel * 1.0) for k in range(3)]
    y, clean = (np.dstack(each) for each in zip(*pairs, strict=True))
    save("in/a.png", np.rint(y.clip(0, 1) * 255).astype("u1"))
    save("in/my psf.png", kernel)
    ran = tv("in out --json --history h.csv --snapshots s --psf", "in/my psf.png")
    assert ran.json[0]["gap"] <= 1e-3
    assert listing("out") == ["a.png"]
    assert psnr(load("out/a.png") / 255, clean) > psnr(y, clean) + 3
    assert np.array_equal(load("out/a.png"), denoise(load("in/a.png"), psf=kernel, channel_axis=-1))
    assert tv("in/a.png b.png --psf gaussian:1 --tol 1e-4 --lam 0.01 --json").json[0]["gap"] <= 1e-4
    assert tv("sweep in/a.png sheet.png --psf gaussian:1,0.5 --lam 0.001,0.01").status == 0
    tifffile.imwrite("stack.tif", np.rint(noisy_picture((9, 20, 22)).clip(0, 1) * 4000).astype("u2"))
    assert tv("stack.tif out.tif --volume --psf gaussian:1,0.7,0.7 --dtype float32").status == 0
    assert np.std(tifffile.imread("out.tif") - 4000 * clean_picture((9, 20, 22))) < 400


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--psf zero.npy", 2, "all zero"),
        ("--psf nan.npy", 2, "NaN"),
        ("--psf absent.npy", 2, "no such file"),
        ("--psf gaussian:wide", 2, "gaussian:1.5"),
        ("--psf gaussian:1,1,1", 2, "volume"),
        ("--psf gaussian:200", 1, "larger than"),
        ("--psf gaussian:1 --method specialized", 2, "leave it out with --psf"),
        ("--psf gaussian:1 --refine", 2, "--refine"),
        ("--psf gaussian:1 --noise speckle", 2, "--noise"),
        ("--soft 0.1", 2, "only with --psf"),
        ("--psf gaussian:1 --soft 1e39", 2, "at most"),
        ("--psf gaussian:1 --roughness 1e39", 2, "at most"),
        ("--roughness 0.1", 2, "only with --psf"),
        ("--psf gaussian:1 --roughness 0.1 --color opponent", 2, "no brightness"),
        ("--psf gaussian:1 --background 1", 1, "above the whole picture"),
        ("--psf gaussian:1 --lam 0", 2, "above 0"),
    ],
)
def test_what_cannot_work_is_refused(tv, options, status, words):
    np.save("in.npy", np.zeros((600, 700)))
    np.save("zero.npy", np.zeros((3, 3)))
    np.save("nan.npy", np.full((3, 3), np.nan))
    assert tv(f"in.npy out.npy {options}").refused(status, words)
    assert "out.npy" not in listing()
