"""Which response a sample has."""

from jaxcamf.response.base import Response
from jaxcamf.response.gaussian import GaussianResponse
from jaxcamf.response.sampled import SampledResponse
from jaxcamf.survey.sample import Sample


def response_of(sample: Sample) -> Response:
    return GaussianResponse(sample) if sample.samples is None else SampledResponse(sample)
