"""The functions that users call: each is a signature, a family and one call to the engine."""

from pyrebayes.models.counts import *
from pyrebayes.models.exponential import *
from pyrebayes.models.huber import *
from pyrebayes.models.logspline import *
from pyrebayes.models.matrix import *
from pyrebayes.models.normal import *
from pyrebayes.models.steps import *
from pyrebayes.models.student import *
from pyrebayes.models.survival import *
from pyrebayes.models.two_way import *
from pyrebayes.models.variances import *
