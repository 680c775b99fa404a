"""Fast, certified nonparametric maximum likelihood for empirical Bayes, with REBayes's interface.

The method is Yan Zhang's, from "Fast computation and theoretical guarantees for the NPMLE in exponential
family mixtures": compress the data to a small quadrature rule, then solve.
"""

from types import ModuleType as _Module

from pyrebayes.conic import *
from pyrebayes.errors import *
from pyrebayes.inference import *
from pyrebayes.models import *
from pyrebayes.priors import *
from pyrebayes.quadrature import *
from pyrebayes.results import *
from pyrebayes.streams import *

__version__ = "0.1.0"

# A star import also brings a package's submodules, which are no part of the public surface.
for _name, _value in list(globals().items()):
    if isinstance(_value, _Module) and _value.__name__.count(".") > 1:
        del globals()[_name]
__all__ = sorted(name for name, value in globals().items() if name[0] != "_" and not isinstance(value, _Module))
