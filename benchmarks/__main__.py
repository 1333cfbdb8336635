"""Every speed figure of docs/performance.md, in about eight minutes. Run it on a machine that is otherwise idle."""

from threadpoolctl import threadpool_limits

from benchmarks import latency, scaling, tracking, whole_scan
from benchmarks.common import machine

print(machine())
with threadpool_limits(1):
    for benchmark in (tracking, whole_scan, scaling):
        print(f"\n{benchmark.__doc__}\n", flush=True)
        benchmark.main()
print(f"\n{latency.__doc__.splitlines()[0]}\n", flush=True)
latency.compare(rounds=5, record=False, with_mask=True)
