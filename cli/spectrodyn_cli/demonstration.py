"""The demo: a simulated scanner, the service and a subscriber, in one process and joined by sockets."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from rich.console import Console
from rich.table import Table

from spectrodyn.data.errors import InputError
from spectrodyn.data.models import Model, Term
from spectrodyn.dynamics.terms import equation_text, term_name
from spectrodyn.formats.config import override
from spectrodyn.formats.pace import paced
from spectrodyn.formats.targets import as_targets
from spectrodyn.settings.root import Settings
from spectrodyn_cli.terminal import View, follow
from spectrodyn_server.client import Subscriber
from spectrodyn_server.messages import DisplacementMessage
from spectrodyn_server.ports import bind
from spectrodyn_server.process import tune_process
from spectrodyn_server.request import Request
from spectrodyn_server.service import Service
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.phantom import SimulatedScan, simulate
from spectrodyn_simulator.replay import replay
from spectrodyn_simulator.scanner import Scan
from spectrodyn_simulator.spec import Spec
from spectrodyn_simulator.tissue import TissueScan

_PAUSE_S = 3.0  # between scans: time to read the result


@dataclass(frozen=True)
class DemoScans:
    """What is scanned. None leaves that scan out."""

    body_s: float | None
    dynamic: int | None


def demonstrate(scans: DemoScans, speed: float, seed: int, keep_running: bool, http_port: int | None) -> None:
    console = Console(markup=False, highlight=False, soft_wrap=True)
    settings = _settings(http_port)
    tune_process(settings.service)
    console.print("Loading the kernels. The first run on a machine compiles them, which takes minutes.")
    with Service(settings) as service, Subscriber(service.endpoint, ("displacement", "model", "status")) as subscriber:
        console.print(f"Dashboard: {service.url}\nZeroMQ:    {service.endpoint}", style="bold")
        show = partial(_show_scan, speed=speed, service=service, subscriber=subscriber, console=console)
        for scan_seed in itertools.count(seed):
            if scans.body_s is not None:
                console.print(f"\nScanning a simulated breathing body, with no mask, for {scans.body_s:g} s.")
                body = simulate_body(Spec(seed=scan_seed, coils=4, duration_s=scans.body_s))
                view = show(body, Request(targets=as_targets(body.targets_m)))
                _compare_targets(body, list(view.bins), console)
            if scans.dynamic is not None:
                scan = simulate(Spec(motion=scans.dynamic, seed=scan_seed))
                console.print(
                    f"\nScanning a simulated piston with dynamic {scans.dynamic}, for {scan.spec.duration_s:g} s."
                )
                view = show(scan, Request(mask=scan.mask))
                _compare_equations(scan, view.model.models if view.model else (), console)
            if not keep_running:
                console.print("To keep the dashboard alive, add --keep-running (make demo ARGS=--keep-running).")
                return
            console.print(f"Another scan follows. The dashboard is at {service.url}, and Ctrl-C stops.")
            time.sleep(_PAUSE_S)


def _settings(http_port: int | None) -> Settings:
    """Ports that are free, so that the demo runs beside a real service, and its subscribers get no simulated data."""
    if http_port is None:
        service = Settings().service
        try:
            bind(service.http_host, service.http_port, "--http-port").close()
        except InputError:
            http_port = 0
    ports = {"service.mrd_port": 0, "service.http_port": http_port, "service.publish": "tcp://127.0.0.1:*"}
    return override(Settings(form="auto"), ports)


def _show_scan(
    scan: Scan, request: Request, *, speed: float, service: Service, subscriber: Subscriber, console: Console
) -> View:
    view = View(service.endpoint, kept_bins=None)
    items = [(time_s, item) for time_s, item, _ in paced(scan.items(), scan.header, Settings())]
    while view.status is None:  # subscribed before the first readout leaves
        view.take(subscriber)
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(replay, scan.header, items, service.address, speed=speed, request=request)
        try:
            follow(subscriber, view, console, lambda: view.ended or (sending.done() and bool(sending.exception())))
        except KeyboardInterrupt:
            service.close()  # which ends the replay
            raise
        sending.result()
    return view


def _compare_targets(body: TissueScan, bins: list[DisplacementMessage], console: Console) -> None:
    """The live values against the truth, over the scan's second half and each about its own mean."""
    late = [message for message in bins if message.time_s > body.spec.duration_s / 2]
    table = Table("target", "motion, mm RMS", "live error, mm RMS", "good", box=None)
    for index, (name, place_m) in enumerate(body.targets_m.items()):
        states = [message.targets[index] for message in late]
        found_m = np.array([(state.x_m, state.y_m) for state in states], float).reshape(-1, 2)
        if not (known := np.isfinite(found_m).all(axis=1)).any():
            table.add_row(name, "", "unknown", "0%")
            continue
        true_m = body.displacement_at([message.time_s for message in late], place_m)
        motion, error = (1e3 * np.sqrt(values.var(axis=0).sum()) for values in (true_m, (found_m - true_m)[known]))
        table.add_row(name, f"{motion:.2f}", f"{error:.2f}", f"{np.mean([s.quality == 'good' for s in states]):.0%}")
    console.print("\nAgainst the true motion, over the second half of the scan:", style="bold")
    console.print(table)


def _compare_equations(scan: SimulatedScan, models: tuple[Model, ...], console: Console) -> None:
    truth = scan.terms or {}
    terms = [Term(term_name(powers), powers, truth[powers], None) for powers in sorted(truth, key=_library_order)]
    console.print(f"\nTrue:  {equation_text(terms, scan.forced)}", style="bold")
    console.print(f"Found: {'; '.join(model.equation for model in models) or 'no model'}", style="bold")
    found = {term.powers: term for model in models[:1] for term in model.terms}
    table = Table("term", "true", "found", "± std", "error", box=None)
    for powers in sorted(truth.keys() | found.keys(), key=_library_order):
        true, term = truth.get(powers), found.get(powers)
        table.add_row(
            term_name(powers),
            "none" if true is None else f"{true:.5g}",
            "none" if term is None else f"{term.coefficient:.5g}",
            "" if term is None or term.std is None else f"{term.std:.2g}",
            "" if term is None or true is None else f"{100 * (term.coefficient / true - 1):+.2f} %",
        )
    console.print(table)


def _library_order(powers: tuple[int, int]) -> tuple[int, int]:
    return sum(powers), powers[1]
