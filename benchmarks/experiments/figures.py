"""The figures of docs/validation.md."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.experiments.plan import CASES, METHODS, PUBLISHED_ESTIMATES
from benchmarks.experiments.scores import against_truth, coefficients, reference
from benchmarks.experiments.store import Runs
from spectrodyn.dynamics.terms import term_name

_COLOURS = dict(zip(METHODS, ("#0072b2", "#d55e00", "#009e73", "#cc79a7"), strict=True))
_PUBLISHED_METHODS = ("paper", "two-step")


def coefficient_figure(runs: Runs) -> Figure:
    figure = Figure((11, 6), layout="constrained")
    for axes, (name, case) in zip(figure.subplots(2, 5, sharey=True).flat, CASES.items(), strict=True):
        terms = reference(name).terms
        for place, (powers, true) in enumerate(terms.items()):
            for shift, method in enumerate(METHODS):
                percent = 100 * (coefficients(runs[name, method], powers) / true - 1)
                axes.plot(0 * percent + place + 0.16 * shift - 0.32, percent, ".", color=_COLOURS[method], label=method)
            if name in PUBLISHED_ESTIMATES:
                percent = 100 * (PUBLISHED_ESTIMATES[name][powers] / true - 1)
                axes.plot(place + 0.32, percent, "kx", label="published (scanner)")
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.set_yscale("symlog", linthresh=1)
        axes.set_yticks([-100, -10, -1, 0, 1, 10, 100], ["−100", "−10", "−1", "0", "1", "10", "100"])
        axes.set_xticks(range(len(terms)), [f"${term_name(powers)}$" for powers in terms])
        axes.set(title=case.title, xlim=(-0.6, len(terms) - 0.4))
    figure.supylabel("error of the coefficient, %")
    return figure


def motion_figure(runs: Runs) -> Figure:
    figure = Figure((11, 8), layout="constrained")
    spans_s = {"d3": (2, 10), "d4": (2, 10), "d5": (5, 8), "d3-gaps-readouts": (2, 10), "d3-gaps-bins": (2, 10)}
    for row, (name, (first_s, last_s)) in zip(figure.subplots(len(spans_s), 2), spans_s.items(), strict=True):
        for method in METHODS[2::-1]:
            time_s = runs[name, method][0].array("time_s")
            shown = (time_s >= first_s) & (time_s <= last_s)
            for axes, truth, found in zip(row, *against_truth(name, runs[name, method][0]), strict=True):
                axes.plot(time_s[shown], 1e3 * found[shown], color=_COLOURS[method], label=method, linewidth=1.3)
                if method == METHODS[0]:
                    axes.plot(time_s[shown], 1e3 * truth[shown], "k:", label="truth", linewidth=1.3)
        row[0].set(ylabel="u, mm", title=CASES[name].title)
        row[1].set(ylabel="ü, mm/s²", title=CASES[name].title)
    figure.supxlabel("time, s")
    return figure


def l_curve_figure(runs: Runs) -> Figure:
    figure = Figure((11, 5), layout="constrained")
    for axes, (name, case) in zip(figure.subplots(2, 5, sharex=True).flat, CASES.items(), strict=True):
        for method in _PUBLISHED_METHODS:
            for run in runs[name, method]:
                axes.semilogy(*np.reshape(run.l_curve, (-1, 2)).T, color=_COLOURS[method], label=method, linewidth=0.8)
        axes.axvline(len(reference(name).terms), color="k", linestyle=":", label="true order")
        axes.set(title=case.title, xticks=range(7))
    figure.supxlabel("order")
    figure.supylabel("R, (m/s²)²")
    return figure


def convergence_figure(runs: Runs) -> Figure:
    figure = Figure((11, 6), layout="constrained")
    grid = figure.subplots(3, 4, sharex=True)
    for column, name in zip(grid.T, ("d1", "d4", "d5", "d3-gaps-readouts"), strict=True):
        for method in _PUBLISHED_METHODS:
            for axes, values in zip(column, runs[name, method][0].convergence, strict=True):
                axes.semilogy(np.arange(1, len(values) + 1), values, color=_COLOURS[method], label=method)
        column[0].set(title=CASES[name].title)
    for axes, label in zip(grid[:, 0], ("H / ‖d‖²", "G / ‖d‖²", "R, (m/s²)²"), strict=True):
        axes.set(ylabel=label)
    figure.supxlabel("iteration")
    return figure


FIGURES = {
    "coefficients": (coefficient_figure, "Each scan's error in each coefficient, beside the published means"),
    "motion": (motion_figure, "u and ü against the truth"),
    "l-curves": (l_curve_figure, "R against the order"),
    "convergence": (convergence_figure, "H, G and R after each iteration"),
}


def write_figures(docs: Path, runs: Runs) -> str:
    """Write them as PNG with a palette, which keeps them small enough to commit. Return their Markdown."""
    folder = docs / "validation"
    folder.mkdir(parents=True, exist_ok=True)
    for name, (make, _) in FIGURES.items():
        figure = make(runs)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        legend = dict(zip(labels, handles, strict=True))
        figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend), frameon=False)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        picture.quantize(128, Image.Quantize.FASTOCTREE).save(folder / f"{name}.png", optimize=True)
    return "\n\n".join(f"![{text}]({folder.name}/{name}.png)" for name, (_, text) in FIGURES.items())
