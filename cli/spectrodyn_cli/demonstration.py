"""The demo: a simulated scanner, the service and a subscriber, in one process and joined by sockets."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

from rich.console import Console
from rich.table import Table

from spectrodyn.data.errors import InputError
from spectrodyn.data.models import Model, Term
from spectrodyn.dynamics.terms import equation_text, term_name
from spectrodyn.formats.config import override
from spectrodyn.formats.pace import paced
from spectrodyn.settings.root import Settings
from spectrodyn_cli.terminal import View, follow
from spectrodyn_server.client import Subscriber
from spectrodyn_server.ports import bind
from spectrodyn_server.process import tune_process
from spectrodyn_server.request import Request
from spectrodyn_server.service import Service
from spectrodyn_simulator.phantom import SimulatedScan, simulate
from spectrodyn_simulator.replay import replay
from spectrodyn_simulator.spec import Spec

_PAUSE_S = 3.0  # between scans: time to read the result


def demonstrate(dynamic: int, speed: float, seed: int, keep_running: bool, http_port: int | None) -> None:
    console = Console(markup=False, highlight=False, soft_wrap=True)
    settings = _settings(http_port)
    tune_process(settings.service)
    console.print("Loading the kernels. The first run on a machine compiles them, which takes minutes.")
    with Service(settings) as service, Subscriber(service.endpoint, ("displacement", "model", "status")) as subscriber:
        console.print(f"Dashboard: {service.url}\nZeroMQ:    {service.endpoint}", style="bold")
        for scan_seed in itertools.count(seed):
            scan = simulate(Spec(motion=dynamic, seed=scan_seed))
            console.print(f"\nScanning a simulated phantom with dynamic {dynamic}, for {scan.spec.duration_s:g} s.")
            view = _show_scan(scan, speed, service, subscriber, console)
            _compare(scan, view.model.models if view.model else (), console)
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
    return override(Settings(), ports)


def _show_scan(scan: SimulatedScan, speed: float, service: Service, subscriber: Subscriber, console: Console) -> View:
    view = View(service.endpoint)
    items = [(time_s, item) for time_s, item, _ in paced(scan.items(), scan.header, Settings())]
    while view.status is None:  # subscribed before the first readout leaves
        view.take(subscriber)
    with ThreadPoolExecutor(1) as pool:
        sending = pool.submit(replay, scan.header, items, service.address, speed=speed, request=Request(mask=scan.mask))
        try:
            follow(subscriber, view, console, lambda: view.ended or (sending.done() and bool(sending.exception())))
        except KeyboardInterrupt:
            service.close()  # which ends the replay
            raise
        sending.result()
    return view


def _compare(scan: SimulatedScan, models: tuple[Model, ...], console: Console) -> None:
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
