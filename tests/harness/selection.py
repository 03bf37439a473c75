"""Which tests run, and whether they may skip.

A default of `-m` in pyproject.toml would not do: it would empty a file that is named on the
command line, and `-m "not slow"` would replace it and start the system tests.
"""

import os

import pytest

# No installation can mend this one, since the stored object names the Python that packed it.
_EXCUSED_SKIP = "an object runs only with the versions that packed it"


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would skip")
    parser.addoption("--full", action="store_true", help="add the further seeds and the repeats")


@pytest.hookimpl(optionalhook=True, tryfirst=True)
def pytest_xdist_auto_num_workers(config):
    """The quick tests keep a core busy each, while many of the others mostly wait."""
    return min(os.cpu_count() or 1, 4) + (3 if config.option.markexpr else 0)


def pytest_report_header(config):
    if not config.option.markexpr:
        return 'slow and system tests run only with -m "slow or system", or if their file is named'
    return None


def pytest_collection_modifyitems(config, items):
    here, expression = config.invocation_params.dir, config.option.markexpr
    named = {(here / argument.partition("::")[0]).resolve() for argument in config.args}

    def is_wanted(item):
        markers = {marker.name for marker in item.iter_markers()}
        if "full" in markers and not config.option.full:
            return False
        if expression:  # pytest itself applies it
            return "system" in expression or "system" not in markers
        return item.path.resolve() in named or markers.isdisjoint({"slow", "system"})

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def _refuse_a_skip(config, report):
    if config.option.no_skips and report.skipped and not hasattr(report, "wasxfail"):
        *_, reason = report.longrepr
        if _EXCUSED_SKIP not in reason:
            report.outcome, report.longrepr = "failed", f"{reason}, in spite of --no-skips"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _refuse_a_skip(item.config, (yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _refuse_a_skip(collector.config, (yield))
