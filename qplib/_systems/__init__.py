"""Maps, flows, return maps and the catalogue of ready systems."""
