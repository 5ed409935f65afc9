"""Models, sampling and what is done with the draws. A study is written against these names."""

from bayesdyn.inference.effects import Outcomes
from bayesdyn.inference.fit import Fit
from bayesdyn.inference.likelihood import Likelihood
from bayesdyn.inference.model import Model
from bayesdyn.inference.options import Discount, NonNegative, Policy, Positive, Settings, Share
from bayesdyn.inference.parameters import Parameter, Values
from bayesdyn.inference.priors import Prior
from bayesdyn.inference.sampling import Tuning

__all__ = [
    "Discount",
    "Fit",
    "Likelihood",
    "Model",
    "NonNegative",
    "Outcomes",
    "Parameter",
    "Policy",
    "Positive",
    "Prior",
    "Settings",
    "Share",
    "Tuning",
    "Values",
]
