"""Each option once, in named groups. Nothing here imports NumPy, so that ``--help`` is instant."""
