import pytest

from nipype_rtstats.realtime.afni import AfniSource


@pytest.fixture
def listen():
    sources = []

    def make(idle_timeout=30, **options):
        sources.append(AfniSource("afni://127.0.0.1:0", idle_timeout=idle_timeout, **options))
        return sources[-1]

    yield make
    for source in sources:
        source.close()
