"""What a rule is given, built from a problem's options."""

from gpusticky.accuracy.findings import Evidence
from gpusticky.accuracy.pilot import run_pilot
from gpusticky.backends.vectorised import NumpySampler
from gpusticky.schemes.registry import SCHEMES
from tests.support import job_of, model_for

PLANE = {"x": {}, "y": {}}


class NumpyHost:
    """Runs pilots with no compiler, and no limit on time."""

    def local_sampler(self, job):
        return NumpySampler()

    def require_time(self):
        pass


def form_of(options, scheme="bridge"):
    """With no pilot."""
    return Evidence(model_for(_asking(options)), SCHEMES[scheme].error_model)


def piloted(options, steps=2):
    """For a coarsest rung with so many steps. The pilot has the middle rung's."""
    job = job_of(_asking(options), 4 * steps, scheme="bridge")
    return Evidence(job.model, job.scheme.error_model, steps, run_pilot(job, NumpyHost()))


def _asking(options):
    if "particles" in options:
        return {"observable": "bonds"} | options
    return {"observable": "x"} | options


def longest_steps(findings):
    """The shortest for each cause."""
    steps = {}
    for finding in findings:
        steps[finding.cause] = min(finding.longest_step, steps.get(finding.cause, finding.longest_step))
    return steps


def half_order_cause(findings):
    """That of the one finding, which must have the order ½."""
    (finding,) = findings
    assert finding.order == 0.5
    return finding.cause
