"""``python -m nipype_rtstats`` is ``rtstats``."""

from nipype_rtstats.cli import main

if __name__ == "__main__":
    main(prog_name="rtstats")
