"""Client of beampilot, the service that decides where an experiment should measure next."""

from .approach import Approach
from .best import Best, Estimate
from .changes import Change
from .client import Client
from .errors import (
    BeampilotError,
    Conflict,
    Denied,
    Exhausted,
    Invalid,
    JobFailed,
    NoData,
    NotFound,
    Refused,
    TooLarge,
    Unavailable,
)
from .experiment import Experiment
from .gpcam import GPOptimizer, fvGPOptimizer
from .jobs import Job
from .optimizer import Optimizer
from .parameters import Parameter, Parameters
from .results import Notice, Observations, Posterior, Receipt, Stop, Suggestion, Suggestions

__all__ = [
    "Approach",
    "BeampilotError",
    "Best",
    "Change",
    "Client",
    "Conflict",
    "Denied",
    "Estimate",
    "Exhausted",
    "Experiment",
    "GPOptimizer",
    "Invalid",
    "Job",
    "JobFailed",
    "NoData",
    "NotFound",
    "Notice",
    "Observations",
    "Optimizer",
    "Parameter",
    "Parameters",
    "Posterior",
    "Receipt",
    "Refused",
    "Stop",
    "Suggestion",
    "Suggestions",
    "TooLarge",
    "Unavailable",
    "fvGPOptimizer",
]
