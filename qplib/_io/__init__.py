"""`qp.load`, `qp.save`, and the readers of each file format. Begin reading at `load.py`."""
