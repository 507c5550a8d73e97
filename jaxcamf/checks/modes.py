"""Whether the posterior has more than one peak."""

from jaxcamf.checks.findings import Findings
from jaxcamf.sampling.optimum import STARTS, Mode, rivals


def check_modes(findings: Findings, modes: list[Mode]) -> None:
    gaps = [modes[0].log_density - mode.log_density for mode in modes]
    findings.numbers["modes"] = [{"below_best": gap, "starts": m.starts} for gap, m in zip(gaps, modes, strict=True)]
    if len(modes) > 1:
        weight = "It may hold part of the posterior" if len(rivals(modes)) > 1 else "It holds no noticeable share"
        findings.warnings.append(
            f"The {STARTS} optimiser starts ended in {len(modes)} different modes. The second is {gaps[1]:.1f} "
            f"lower in log density. {weight}."
        )
