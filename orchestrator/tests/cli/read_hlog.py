"""Print what Python's hdrhistogram reads from an interval log, as JSON."""

import json
import sys

from hdrh.histogram import HdrHistogram
from hdrh.log import HistogramLogReader


def empty():
    return HdrHistogram(1, 3600 * 10**9, 3)


reader = HistogramLogReader(sys.argv[1], empty())
totals = {}
while (interval := reader.get_next_interval_histogram()) is not None:
    total = totals.setdefault(interval.get_tag() or "all", empty())
    if interval.get_total_count():
        total.add(interval)

figures = {
    tag: {
        "count": total.get_total_count(),
        **{
            name: total.get_value_at_percentile(percent) / 1000
            for name, percent in [
                ("p50", 50),
                ("p99", 99),
                ("p999", 99.9),
                ("max", 100),
            ]
        },
    }
    for tag, total in totals.items()
}
print(json.dumps({"start": reader.get_start_time_sec(), **figures}))
