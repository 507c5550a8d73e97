"""Whether the posterior has more than one peak."""

from jaxcamf.checks.findings import Findings
from jaxcamf.sampling.optimum import Mode, substantial_modes


def check_modes(findings: Findings, modes: list[Mode]) -> None:
    top = modes[0].log_density
    findings.numbers["modes"] = [{"below_best": top - mode.log_density, "starts": mode.starts} for mode in modes]
    if len(substantial := substantial_modes(modes)) > 1:
        gap = substantial[0].log_density - substantial[1].log_density
        findings.warnings.append(
            f"The posterior has {len(substantial)} modes that may each hold part of it; the second is {gap:.1f} lower "
            "in log density. Look at the corner plot before you quote a median."
        )
