"""NumPy versions of the compiled kernels: their specification, their test oracle and their fallback."""

from pyrebayes.native.twins.counts import *
from pyrebayes.native.twins.matrices import *
from pyrebayes.native.twins.plane import *
from pyrebayes.native.twins.posteriors import *
from pyrebayes.native.twins.regression import *
from pyrebayes.native.twins.rules import *
from pyrebayes.native.twins.scans import *
from pyrebayes.native.twins.vectors import *
