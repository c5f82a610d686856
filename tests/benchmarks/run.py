"""Run all benchmarks (`make bench`) or some (`make bench ONLY="speed"`). Use an idle machine."""

import sys
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parent.parent))

if __name__ == "__main__":
    from data import files, gap_cost, gap_errors, gap_verdicts
    from errors import calibration
    from flow_lanes import flow_scaling, flow_speed
    from flows import returns
    from gestures import gestures
    from maps import scaling, size, speed
    from scans import cluster, scan_speed, tune_speed
    from series import against_nafflib, calls, cost, efficiency, lines, short_orbits, verdicts

    series = (against_nafflib, efficiency, verdicts, lines, short_orbits, calls, cost)
    data = (files, gap_cost, gap_errors, gap_verdicts)
    scans = (tune_speed, scan_speed, cluster)
    flows = (returns, flow_speed, flow_scaling)
    for part in (speed, *flows, scaling, size, *scans, *series, *data, calibration, gestures):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{part.__name__}")
            part()
