"""pyrebayes and R, in both directions: see docs/r.md. Importing this needs neither R nor rpy2."""

from r_compat.install import install_r_package
from r_compat.rebayes import call, from_r, load_data, to_r
from r_compat.report import status
from r_compat.session import RError, RWarning
from r_compat.validation import cross_validate

__all__ = ["RError", "RWarning", "call", "cross_validate", "from_r", "install_r_package", "load_data", "status", "to_r"]
