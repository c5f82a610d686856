"""The machinery that runs a method on many initial conditions and parameter values.

Such a run is a scan, and each combination of an initial condition and parameter values is a cell.

- `cells` reads the initial conditions and the parameters, and broadcasts them.
- `driver` defines `ScanJob`, which each method subclasses, and divides the cells into chunks.
- `executors` runs the chunks on threads or on a cluster, and `store` saves them.
- `orbit_sums` iterates a group of orbits and forms weighted sums along them.
- `strongest_line`, `peak_kernels`, `relations` and `flow_exponents` serve individual methods.
- `diagnostics` warns of misleading results, and `scan_result` draws and tabulates results.
"""
