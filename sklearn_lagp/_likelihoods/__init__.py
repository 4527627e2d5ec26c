"""How y arises from the latent function. Each likelihood is a `Family`, in a file of its own."""

from .base import Family, Responses
from .binomial import Binomial
from .censored import Censored
from .gamma import Gamma
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .student_t import StudentT
from .tweedie import Tweedie

#: By the name that `likelihood` takes. The Gaussian needs a family only if values are censored.
FAMILIES: dict[str, type[Family]] = {
    each.name: each
    for each in (Censored, StudentT, Poisson, NegativeBinomial, Binomial, Gamma, Tweedie)
}

__all__ = ["FAMILIES", "Binomial", "Censored", "Family", "Responses"]
