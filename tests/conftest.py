import os
from pathlib import Path

import pytest
from browser import chromium, open_report  # noqa: F401
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SLOW_FILES = {
    f"test_{name}.py"
    for name in (
        *("batched", "notebooks", "public_surface", "folders", "endings", "limits", "real_life"),
        *("fit", "fit_command", "hard", "families", "sample", "likelihood", "mechanisms"),
        *("pooled_fit", "pooled_parts", "smooth_fit", "whitening", "sweep_far_priors", "sweep_from_a_fit"),
        *("guards", "regression"),
    )
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in SLOW_FILES:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests, and the processes that they start, out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        # Parallel workers share it, so that each program is compiled once.
        own = tmp_path_factory.getbasetemp()
        run = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
        patch.setenv("XDG_CACHE_HOME", str(run / "cache"))
        patch.delenv("FERTJAX_NO_CACHE", raising=False)
        yield


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real data that may not be bundled."""
    folder = os.environ.get("FERTJAX_REFERENCE_DATA")
    if not folder:
        pytest.skip("FERTJAX_REFERENCE_DATA does not name the folder of data that may not be bundled")
    return Path(folder)


@pytest.fixture
def compilations():
    """A list that grows by one for each program that XLA compiles during the test."""
    from jax import monitoring

    seen = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    monitoring.register_event_duration_secs_listener(listen)
    yield seen
    monitoring.unregister_event_duration_listener(listen)
