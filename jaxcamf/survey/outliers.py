"""A share of clusters that the model need not explain, spread evenly over where clusters can be found."""

from typing import Any

from jaxcamf.parameters.parameter import Parameter, Params, Role

OUTLIER_SHARE = Parameter(
    "log_outlier_share",
    -6,
    -0.5,
    label=r"\log f_\mathrm{out}",
    limits=(-30, -0.01),
    description="share of stray clusters",
    role=Role.ALLOWANCE,
)


def outlier_share(p: Params) -> Any:
    return 10 ** p[OUTLIER_SHARE.name] if OUTLIER_SHARE.name in p else 0.0


def without_outliers(p: Params) -> dict[str, Any]:
    return {name: value for name, value in p.items() if name != OUTLIER_SHARE.name}
